"""A design's geometry as DXF, for CAD programs. ezdxf is imported only to write one."""

from pyomo_truss.errors import SolverError
from pyomo_truss.io.atomic import PathLike, write_atomically
from pyomo_truss.result import Result


def save_dxf(result: Result, path: PathLike) -> None:
    """Write a design as DXF: a layer of members for each section, supports, dimensions and a title.

    Args:
        result: A result that has its truss, such as that of `result_of`. Lengths are in its units.
        path: The file, which is replaced atomically.

    Raises:
        ProblemError: If the result has no truss, or the file cannot be written.
        SolverError: If ezdxf is not installed.
    """
    try:
        import ezdxf  # noqa: F401
    except ImportError as error:
        raise SolverError("Writing a DXF drawing needs ezdxf: pip install ezdxf") from error
    from pyomo_truss.report.dxf.compose import compose_dxf

    write_atomically(path, compose_dxf(result))
