"""Maps the top-level folders to their installed names; the metadata is in pyproject.toml."""

from setuptools import find_packages, setup

FOLDERS = {
    "kratos_bsfilter": "kratos_bsfilter",
    "kratos_bsfilter.examples": "test_examples",
    "KratosMultiphysics.BSFilterApplication": "custom_python",
    "KratosMultiphysics.BSFilterApplication.processes": "process_files",
}

setup(
    package_dir=FOLDERS,
    packages=[
        *FOLDERS,
        *(f"{name}.{inner}" for name, folder in FOLDERS.items() for inner in find_packages(folder)),
    ],
    package_data={"kratos_bsfilter": ["py.typed"], "kratos_bsfilter.results": ["*.html", "*.js"]},
)
