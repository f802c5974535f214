"""The JSON reader, against Kratos' Parameters."""

import json
from pathlib import Path

import KratosMultiphysics as KM
import pytest

from kratos_bsfilter.errors import SettingsError
from kratos_bsfilter.formats import json_files

CASE = Path("case.json")
INCLUDED = {
    "base.json": '{"a": 2, "b": {"x": 1}, "@include_json": "deeper.json"}',
    "deeper.json": '\ufeff{"a": 3, "b": {"y": 1}, "c": [{"@include_json": "leaf.json", "z": 0}]}',
    "leaf.json": '{"z": 1, "w": null}',
}


@pytest.fixture(autouse=True)
def included_files(in_scratch_folder):
    for name, text in INCLUDED.items():
        Path(name).write_text(text, "utf-8")


def load(data, files=None):
    CASE.write_bytes(data if isinstance(data, bytes) else data.encode())
    return json_files.load(CASE, [] if files is None else files)


def refusal(data):
    with pytest.raises(SettingsError) as caught:
        load(data)
    message = str(caught.value)
    assert "\n" not in message and len(message) < 400
    return message


def spelt(content):
    """Tells 1 from 1.0 and from true."""
    return json.dumps(content, sort_keys=True)


def by_kratos(data):
    return spelt(json.loads(KM.Parameters(data).WriteJsonString()))


@pytest.mark.parametrize(
    "data",
    [
        '{"a": 1, "@include_json": "base.json"}',
        '{"@include_json": "base.json", "a": 1, "b": {"own": true}}',
        '{"one": {"@include_json": "base.json"}, "two": {"c": 5, "@include_json": "base.json"}}',
        '{"list": [1, {"@include_json": "base.json", "inner": [{"@include_json": "leaf.json"}]}]}',
        '{"lists": [[{"@include_json": "missing.json"}]], "@include_json": ["leaf.json"]}',
        '{"@include_json": "missing.json", "@include_json": "leaf.json"}',
        '{"a": {"@include_json": "missing.json"}, "a": {"x": 1}, "a": {"y": 2}}',
        '{"n": [-0, -0.0, 1E2, 1e-999, 18446744073709551615, 18446744073709551616, -9223372036854775809]}',
        '/*/ " */ {"url": "http://x/*y*/", // "\r"s": "\\u00e9\\ud83d\\ude00\\"\\\\"} // end',
        b'{"a": 1 // caf\xe9\n}\0\0',
    ],
)
def test_a_file_means_what_it_means_to_kratos(data):
    assert spelt(load(data)) == by_kratos(data)


def test_damaged_text_is_accepted_exactly_if_kratos_accepts_it(random):
    sound = b'{"a": [1, -2.5e3, true, null, {"b": "x\\n"}], /* c */ "d": {"@include_json": "leaf.json", "z": 10}} // e'
    accepted = 0
    for _ in range(600):
        data, place = bytearray(sound), random.integers(len(sound))
        data[place : place + random.integers(3)] = bytes(random.choice(list(b'{}[]",:/*\\ \n\t0.e-\xe9'), 1).tolist())
        try:
            expected = by_kratos(bytes(data))
        except (RuntimeError, UnicodeDecodeError):
            assert refusal(bytes(data)).startswith('"case.json"')
        else:
            assert spelt(load(bytes(data))) == expected
            accepted += 1
    assert 50 < accepted < 550


def test_a_key_given_twice_is_warned_of_and_one_beside_an_include_is_not(caplog):
    files = []
    load('{"@include_json": "base.json",\n"a": 1, "k": 1,\n"k": 2}', files)
    assert [record.getMessage().partition(" is ")[0] for record in caplog.records] == ['"case.json", line 3: "k"']
    assert files == [CASE, *map(Path, INCLUDED)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_files_as_editors_save_them(encoding):
    assert load('{\r\n"größe": 1}'.encode(encoding)) == {"größe": 1}


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    assert load('{"@include_json": "~/leaf.json"}') == json.loads(INCLUDED["leaf.json"])


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ('{\n"a": 1e999}', "line 2: The number 1e999 is too large"),
        ('{\n"a": ' + "9" * 5000 + "}", "line 2: The number 9999"),
        ('{\n"a": -Infinity}', "line 2: JSON does not allow -Infinity"),
        ('{\n"a": "C:\\work"}', "line 2: This text holds a tab or a lone \\"),
        (b'{\n"a": "caf\xe9"}', "line 2: This text is not UTF-8"),
        ('{\n"a": [1,]}', "line 2, column 9"),
        ('{\n"a": [1', "truncated"),
        ('{\n/* "a": 1}', "Unterminated comment"),
        ("[]", "one object"),
        ('{\n"@include_json": 5}', 'line 2: "@include_json" needs the name of a file'),
        ('{\n"@include_json": "laef.json"}', 'Did you mean "leaf.json"'),
        ('{\n"@include_json": "' + "x" * 256 + '"}', "line 2"),
        ('{\n"@include_json": "./case.json"}', "includes itself"),
        ('{"a":' + "[" * 100_000 + "]" * 100_000 + "}", "limit of 100"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_mistake_is_named(data, words):
    with pytest.raises(SettingsError) as caught:
        load(data)
    assert str(caught.value).startswith('"case.json"') and words in str(caught.value)


def test_the_limit_of_depth_is_exact_and_holds_through_includes():
    def nested(depth, core="1"):
        return '{"a":' * depth + core + "}" * depth

    limit = json_files.MAX_DEPTH
    assert spelt(load(nested(limit))) == by_kratos(nested(limit))
    assert f"limit of {limit}" in refusal(nested(limit + 1))
    Path("half.json").write_text(nested(limit // 2))
    assert refusal(nested(limit // 2, '{"@include_json": "half.json"}')).startswith('"half.json", line 1')
    for index in range(limit + 1):
        Path(f"{index}.json").write_text(f'{{"@include_json": "{index + 1}.json"}}')
    assert f"limit of {limit}" in refusal('{"@include_json": "0.json"}')


def test_entries_are_found_where_they_are_written():
    files = []
    load('{ /* "x":\n */ "a": {"@include_json": "leaf.json"},\n"b": [1,\n[2], {"c":\n3}]}', files)
    entries = json_files.find([*files, CASE, Path("missing.json")])
    assert [(each.file.stem, each.line, each.key, each.trail, each.value) for each in entries] == [
        ("case", 2, "a", ("a",), {"@include_json": "leaf.json"}),
        ("case", 2, "@include_json", ("a", "@include_json"), "leaf.json"),
        ("case", 3, "b", ("b",), [1, [2], {"c": 3}]),
        ("case", 3, "b", ("b", 0), 1),
        ("case", 4, "b", ("b", 1, 0), 2),
        ("case", 4, "c", ("b", 2, "c"), 3),
        ("leaf", 1, "z", ("z",), 1),
        ("leaf", 1, "w", ("w",), None),
    ]
    assert [list(each.siblings) for each in entries[3:7]] == [["a", "b"], ["a", "b"], ["c"], ["z", "w"]]
