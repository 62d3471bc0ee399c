import gmsh
import pytest


@pytest.fixture
def model():
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Verbosity", 0)
    yield gmsh.model
    gmsh.finalize()
