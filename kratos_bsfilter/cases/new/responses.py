"""The objective and the constraints of a new case."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ...errors import FieldError, SettingsError
from ...host.responses.structural import settings as types
from ...host.responses.structural.fields import Analysed
from ...host.responses.structural.study import first_values
from .. import templates
from ..templates import Json
from .regions import LoadCase, Regions
from .request import COMPLIANCE, MASS, STRESS, Request

_OBJECTIVES = {MASS: types.MASS, COMPLIANCE: types.ENERGY, STRESS: types.STRESS}


class _Limit(NamedTuple):
    response_type: str
    relation: str
    value: float | None
    is_relative: bool = False  # to the initial value


class Responses:
    """The `objective` and the `constraints`, with `rows` that describe them to the user.

    Making it analyses the first design, and so needs the case's folder as the working one. That gives the `initial`
    fields, and the strain `energies` of the loaded cases.
    """

    def __init__(self, mesh: Path, regions: Regions, request: Request, order: int) -> None:
        self._regions, self._order = regions, order
        # A deck may well load what a later step holds.
        self._first_values = partial(first_values, allows_idle_loads=bool(regions.cases[0].deck))
        kind, cases = _OBJECTIVES[request.minimize or MASS], regions.cases
        self.objective = self._response(kind, cases)
        limits = [
            _Limit(types.ENERGY if kind == types.MASS else types.MASS, "<=", request.factor, is_relative=True),
            _Limit(types.STRESS, "<=", request.max_stress),
            _Limit(types.DISPLACEMENT, "<=", request.max_displacement),
            _Limit(types.FREQUENCY, ">=", request.min_frequency),
        ]
        limited = [
            (limit, self._response(limit.response_type, [case], case.key * (limit.response_type != types.MASS)))
            for limit in limits
            if limit.value
            for case in (cases[:1] if limit.response_type == types.MASS else cases)
        ]
        energies = [self._response(types.ENERGY, [case]) for case in cases if case.is_loaded]
        first, *values = self._analyse(mesh, [self.objective, *(response for _, response in limited), *energies])
        self.energies = values[len(limited) :]
        if odd := [each for each in self.energies if not 0 < each < math.inf]:
            raise FieldError(f"The part's strain energy is {odd[0]:g}. Check that its supports hold all of it.")
        self.constraints: list[Json] = []
        self.rows = [("minimize", f"{self.objective['identifier']}, now {first:.6g}")]
        for (limit, response), value in zip(limited, values, strict=False):
            self._add(limit, response, value, " by default" * (request.bound is None))

    def as_meshed(self, mesh: Path) -> tuple[list[float], Analysed]:
        """The strain energies and the fields on the mesh's own cells."""
        responses = (self._response(types.ENERGY, [case]) for case in self._regions.cases if case.is_loaded)
        return self._first_values(mesh, [each["response_settings"] | {"element_order": 1} for each in responses])

    def _response(self, kind: str, cases: Sequence[LoadCase], key: str = "") -> Json:
        files = [each.file for each in cases]
        settings: Json = {"primal_settings": files if len(files) > 1 and kind != types.MASS else files[0]}
        settings["element_order"] = self._order
        if kind == types.STRESS and self._regions.stress_region:
            settings["region"] = self._regions.stress_region
        identifier = kind.removeprefix("bsfilter_") + (f"_{key}" if key else "")
        return templates.response(kind, settings, {"identifier": identifier})

    def _analyse(self, mesh: Path, responses: Sequence[Json]) -> list[float]:
        """The responses' first values. An error names the load case that caused it."""
        try:
            values, self.initial = self._first_values(mesh, [each["response_settings"] for each in responses])
        except SettingsError:
            for case in (each for each in self._regions.cases if each.key):  # The mass needs no solve.
                try:
                    self._first_values(mesh, [self._response(types.MASS, [case])["response_settings"]])
                except SettingsError as error:
                    raise SettingsError(f'In the case "{case.name}": {error}') from None
            raise
        return values

    def _add(self, limit: _Limit, response: Json, now: float, origin: str) -> None:
        assert limit.value
        value, why = (limit.value * now, f", {limit.value:g} times{origin}") if limit.is_relative else (limit.value, "")
        reference = {"reference": "specified_value", "reference_value": float(f"{value:.9g}")}
        self.constraints.append({**response, "type": limit.relation, **reference})
        self.rows.append(("limit", f"{response['identifier']} {limit.relation} {value:.6g}{why}; now {now:.6g}"))
