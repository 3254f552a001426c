"""The schema of the input tables: their names, their columns, and the accepted titles of each column.

The column of an input key comes from its declaration. This module adds those that only tables have.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from itertools import product

from pyomo_truss.io.schema import RULE_KEYS, TOP_LEVEL_KEYS
from pyomo_truss.problem.entities import (
    Combination,
    InitialStrain,
    LineLoad,
    Load,
    LoadCase,
    Member,
    Node,
    Section,
    Settlement,
    TemperatureLoad,
)
from pyomo_truss.problem.keys import CellKind, Dimension, Key, get_keys, get_shared_keys
from pyomo_truss.problem.strain_units import STRAIN
from pyomo_truss.problem.units import AREA, FORCE, INERTIA, LENGTH, STIFFNESS, STRESS, Units


@dataclass(frozen=True)
class ColumnSpec:
    """The cell type of a column, the titles that it accepts besides its name, and its dimension.

    `titles` is a space-separated list of patterns. In a pattern, "/" separates alternatives, "+" concatenates
    in either order, and "_" is the empty string. So "a/b+c" accepts ac, bc, ca and cb.
    """

    kind: CellKind
    titles: str = ""
    dimension: Dimension | None = None
    other_dimension: Dimension | None = None  # for a title that has two meanings
    may_be_dash: bool = False  # whether a dash stands for a blank

    @property
    def is_ignored(self) -> bool:
        return self.kind in ("note", "unused")


Columns = dict[str, ColumnSpec]

AXIS_OF_NUMBER = {"1": "x", "2": "y", "3": "z"}
# Per-axis titles in programs that number the axes. "@" stands for the axis letter, and "%" for its number.
NUMBERED_AXIS_TITLES = {
    "@": "x% coord%",
    "f@": "f% p% force% load%",
    "m@": "m%",
    "fixed_@": "fix% fixed% restraint% bc%",
    "u@": "u% t% dof%",
    "r@": "r%",
}


def normalise_title(title: str) -> str:
    """Return the lookup key of `title`, such as "nodei" for "Node i", "NODE_I" and "node-i"."""
    return re.sub(r"[\s_\-–'’.:()\u200b]", "", unicodedata.normalize("NFKC", title).casefold())


@cache
def build_title_index(table_name: str) -> dict[str, str]:
    """Return the column name by normalised title, for the table `table_name`."""
    columns = TABLES[table_name] | COMMON_COLUMNS
    names = {}
    for name, column in columns.items():
        for title in column.titles.split():
            factors = [factor.split("/") for factor in title.split("+")]
            for words in (*product(*factors), *product(*reversed(factors))):
                names[normalise_title("".join(words))] = name
    # I_x and i_x normalise to the same key. The order is reversed so that the key maps to I_x.
    return names | {normalise_title(name): name for name in reversed(columns)}


def create_axis_columns(
    name: str, kind: CellKind, titles: str = "", dimension: Dimension | None = None
) -> Columns:
    """Return a column for each axis, with "@" replaced by its letter and "%" by its number.

    A `name` without "@" gives one column.
    """
    titles = f"{titles} {NUMBERED_AXIS_TITLES.get(name, '')}"
    return {
        name.replace("@", axis): ColumnSpec(kind, titles.replace("@", axis).replace("%", number), dimension)
        for number, axis in AXIS_OF_NUMBER.items()
    }


def create_key_columns(*keys: Key, extra_titles: str = "") -> Columns:
    """Return the columns of `keys`, except `id`, `node` and `members`, whose titles differ by table."""
    return {
        name: column
        for key in keys
        if key.cell and key.name not in ("id", "node", "members")
        for name, column in create_axis_columns(
            key.column, key.cell, f"{key.titles} {extra_titles}", key.dimension
        ).items()
    }


_NODE = "node/joint/point/vertex"
_MEMBER = "member/element/bar/elem/rod/edge/truss/frame/beam"
_LABEL = "_/id/no/nr/num/number/name/label/index/tag/#"

COMMON_COLUMNS: Columns = {
    "note": ColumnSpec("note", "notes comment comments remark remarks description"),
    # Row numbers serve as ids in a table that has no others.
    "row": ColumnSpec("id", "# no nr num number index idx"),
}
RESTRAINT_COLUMNS: Columns = {
    **create_key_columns(get_keys(Node)["fixed"]),
    **create_axis_columns(
        "fixed_@",
        "restraint",
        "fix/fixed/isfixed/fixity/restraint/restrain/restrained/res/constraint/constrain/constrained+@ "
        "support/supported/sup/bc/lock/locked/held/hold/rest/restr/pin/pinned/boundary+@ "
        "fix/fixed/restrain/restraint/restrained/support+u@/t@/d@/@dir/@direction",
    ),
    **create_axis_columns("free_@", "flag", "free+@"),
    **create_axis_columns("u@", "restraint", "d/t/u/trans/transl/translation/translational/dof+@"),
    **create_axis_columns("r@", "restraint", "@r"),
    # The joints are pins, so neither a restraint nor a spring against rotation has an effect.
    "rotation": ColumnSpec(
        "unused",
        "rot/rotation/rotational/theta/fixr/fixedr/restraintr+x/y/z "
        "kr/km/kθ/kφ/ktheta/krot/cφ,/springr/stiffnessr/stiffnessfi/rotationalspring/rotationalstiffness"
        "+_/x/y/z/1/2/3",
    ),
}
MOMENT_COLUMNS = create_axis_columns("m@", "number", "moment+@")
NODE_COLUMNS = RESTRAINT_COLUMNS | create_key_columns(*get_shared_keys(Node).values())
_SPRING, _SETTLEMENT = get_keys(Node)["spring"], get_keys(Settlement)["displacement"]
_TEMPERATURE, _STRAIN = get_keys(TemperatureLoad)["temperature"], get_keys(InitialStrain)["strain"]
# In a table of nodes or supports, dx and ux are restraints, and a displacement may be a result.
_DISPLACEMENT_TITLES = "d/u/disp/displacement/delta/Δ/translation+@/%"
_NODE_COLUMN = {"node": ColumnSpec("id", f"{_NODE}+{_LABEL}")}
_MEMBERS_COLUMN = {"members": ColumnSpec("list", f"{_MEMBER}/members/elements/bars+{_LABEL}/ids/list")}
_DIRECTION_COLUMN = {"direction": ColumnSpec("text", "dir axis dof")}
_CASE_COLUMNS = {
    "case": ColumnSpec("id", "case/loadcase/lc/loadgroup/loadpattern/loadpat+_/id/no/name/number"),
    "id": ColumnSpec("id", "loadid"),
}
MEMBER_COLUMNS: Columns = {
    **create_key_columns(*get_shared_keys(Member).values()),
    "max_stress": ColumnSpec(
        "number", "allowablestress stresslimit fy yield yieldstress yieldstrength", STRESS
    ),
    "area": ColumnSpec("number", "a crosssectionarea crosssectionalarea sectionarea crossarea", AREA),
    "type": ColumnSpec("text", f"{_MEMBER}+type"),
    "unused": ColumnSpec(
        "unused", "i ix iy iz inertia momentofinertia nu poisson poissonsratio poissonratio colour color"
    ),
}
# Normalised cells of the column `type`: members that take only tension, and members that take either sign.
TENSION_ONLY_TYPE = re.compile(
    r"(truss)?(tension(only)?|onlytension|nocompression|cable|rope|wire|guy|guywire|zugstab|seil)"
    r"(member|bar|truss|element)?"
)
TENSION_COMPRESSION_TYPE = re.compile(
    r"truss(only\w)?|bar|tension(and|&|/|\+)?compression|compression(and|&|/|\+)?tension"
)
# Text that may restrict the sign of a member's force: in any unread cell, and in the column `type`.
SIGN_RESTRICTION_TEXT = re.compile(
    r"(?i)(tens|comp)\w*[\W_]*only|(only|\bno)[\W_]*((in|takes) )?(tension|compression)"
    r"|\b(c[aâ]bles?\b(?! tray)|rope\b|guy\b|seil)|(zug|druck)stab|nur (zug|druck)"
)
SIGN_RESTRICTION_TYPE = re.compile(
    rf"{SIGN_RESTRICTION_TEXT.pattern}|tens|comp(r|\b)|tra[cz]|zug|druck|cable|wire|stay|slack|gap|hook|^[tc](/?o)?$"
)
_END = f"{_NODE}/end/n/j/nodeid/jointid"

# The axes of a section, and their names in tables. Which of x, y and z is the weak one differs by country.
SECTION_AXES = {
    "x": "x/xx/x=iy",
    "y": "y/yy/y=iz",
    "z": "z/zz",
    "u": "u/uu/ξ/xi/umax/x0/major/strong",
    "v": "v/vv/η/eta/ζ/zeta/vmin/v,min/zmin/y0",
    "2": "22",
    "3": "33",
    "min": "min/minimum/least/minor/weak",
    "any": "_",
}
SMALL_I_PREFIX = "small"  # Marks a title with a lower-case i, to distinguish iy from Iy.


def _create_section_columns(axis: str, names: str) -> Columns:
    """Return the columns for `axis`: inertia I, radius of gyration r, and i, which may be either."""
    axes = [f"{n} {n}axis axis{n} about{n} about{n}axis".replace(" ", "/") for n in names.split("/")]
    words = "_" if axis == "any" else "/".join(axes)
    inertia = f"i/momentofinertia/secondmomentofarea+{words}"
    radius = f"radiusofgyration/gyrationradius+{words}"
    if axis != "any":  # A lone r is the radius of a corner, and a lone J the torsion constant.
        inertia += f" inertia/secondmoment/areamomentofinertia+{words} j/bendingi+{names}"
        radius += f" r+{names}"
    small_i_titles = " ".join(f"{SMALL_I_PREFIX}i{name}" for name in names.split("/"))
    return {
        f"I_{axis}": ColumnSpec("number", inertia, INERTIA, may_be_dash=True),
        f"r_{axis}": ColumnSpec("number", radius, LENGTH, may_be_dash=True),
        f"i_{axis}": ColumnSpec("number", small_i_titles, INERTIA, LENGTH, may_be_dash=True),
    }


TABLES: dict[str, Columns] = {
    "nodes": {
        "id": ColumnSpec("id", f"{_NODE}+{_LABEL} nodes joints"),
        "name": ColumnSpec("id", "label"),
        **create_key_columns(get_keys(Node)["at"]),
        **NODE_COLUMNS,
        "fixed": ColumnSpec("text", f"{RESTRAINT_COLUMNS['fixed'].titles} type nodetype"),
        **create_key_columns(*get_keys(Load).values(), _SETTLEMENT),
        **MOMENT_COLUMNS,
    },
    "members": {
        "id": ColumnSpec("id", f"{_MEMBER}+{_LABEL} members elements"),
        "name": ColumnSpec("id", "label"),
        "start": ColumnSpec(
            "id",
            f"from source begin {_END}+1/i/a/start/from/beg/begin/beginning/first/near node1/start/from+id",
        ),
        "end": ColumnSpec("id", f"to target j {_END}+2/j/b/end/to/second/far node2/end/to+id"),
        "length": ColumnSpec("number", f"l len {_MEMBER}+length", LENGTH),
        "material": ColumnSpec("id", "material/mat+_/id/no/name"),
        **MEMBER_COLUMNS,
        "section": ColumnSpec("list", "sectionid sectionname crosssection profile"),
        **create_key_columns(_TEMPERATURE),
        "initial_strain": ColumnSpec("number", _STRAIN.titles, STRAIN),  # A title "strain" may be a result.
    },
    "loads": {
        **_CASE_COLUMNS,
        **_NODE_COLUMN,
        **create_key_columns(*get_keys(Load).values(), extra_titles="@ @magnitude"),
        **MOMENT_COLUMNS,
        **_DIRECTION_COLUMN,
        "value": ColumnSpec("number", "magnitude force load", FORCE),
        **create_key_columns(*get_keys(LineLoad).values(), *get_keys(LoadCase).values()),
        **create_key_columns(_SETTLEMENT, extra_titles=_DISPLACEMENT_TITLES),
        **_MEMBERS_COLUMN,
        **create_key_columns(_TEMPERATURE, _STRAIN),
    },
    "settlements": {
        **_CASE_COLUMNS,
        **_NODE_COLUMN,
        **create_key_columns(_SETTLEMENT, extra_titles=f"@ {_DISPLACEMENT_TITLES}"),
        **create_axis_columns("m@", "number", "r/rot/rotation/theta/φ+@/%"),
        **_DIRECTION_COLUMN,
        "value": ColumnSpec("number", "magnitude settlement displacement", LENGTH),
    },
    "temperatures": {
        **_CASE_COLUMNS,
        **_MEMBERS_COLUMN,
        **create_key_columns(_TEMPERATURE, extra_titles="t value change"),
        **create_key_columns(_STRAIN),
    },
    "initial_strains": {
        **_CASE_COLUMNS,
        **_MEMBERS_COLUMN,
        **create_key_columns(_STRAIN, extra_titles="value"),
    },
    "supports": {
        **_NODE_COLUMN,
        "id": ColumnSpec("id", "supportid"),
        **RESTRAINT_COLUMNS,
        "fixed": ColumnSpec("text", f"{RESTRAINT_COLUMNS['fixed'].titles} type axes"),
        "direction": ColumnSpec("text", "dir axis dof dofs directions"),
        **create_axis_columns("@", "restraint"),
        "rotation": ColumnSpec("unused", f"{RESTRAINT_COLUMNS['rotation'].titles} mx my mz"),
        **create_key_columns(_SPRING, get_keys(Node)["fixed_along"], _SETTLEMENT),
    },
    "springs": {
        **_NODE_COLUMN,
        "id": ColumnSpec("id", "springid"),
        **create_key_columns(_SPRING, extra_titles="@ u/t/translation+@/%"),
        "rotation": ColumnSpec("unused", f"{RESTRAINT_COLUMNS['rotation'].titles} r+x/y/z/1/2/3"),
        **_DIRECTION_COLUMN,
        "value": ColumnSpec("number", "k stiffness springstiffness springconstant", STIFFNESS),
    },
    "materials": {
        "material": ColumnSpec("id", "material/mat+_/id/no/name id name"),
        "member": ColumnSpec("id", f"{_MEMBER}+{_LABEL}"),
        **MEMBER_COLUMNS,
    },
    "sections": {
        "id": ColumnSpec("id", f"section/profile+{_LABEL}"),
        "designation": ColumnSpec("id", "sectiondesignation aiscmanuallabel bezeichnung désignation"),
        "name": ColumnSpec("id", "label shapename"),
        "size": ColumnSpec("id", "shape profil serialsize sectionsize"),
        **create_key_columns(*get_keys(Section).values()),
        "area": ColumnSpec(
            "number", "a ag gross/section/sectional/crosssection/crosssectional+area areaofsection", AREA
        ),
        "axial_area": ColumnSpec("number", "ax", AREA),
        **{k: c for axis in SECTION_AXES.items() for k, c in _create_section_columns(*axis).items()},
        "product": ColumnSpec("number", "ixy iyz izy i23 productofinertia", INERTIA, may_be_dash=True),
    },
    "combinations": {
        "id": ColumnSpec("id", f"combination/combo/loadcombination+{_LABEL} name"),
        "case": ColumnSpec("id", "loadcase"),
        "factor": ColumnSpec("number"),
        **create_key_columns(*get_keys(Combination).values()),
    },
    "node_defaults": NODE_COLUMNS,
    "member_defaults": MEMBER_COLUMNS,
    "rules": create_key_columns(*RULE_KEYS.values()),
    "units": create_key_columns(*get_keys(Units).values()),
    "problem": create_key_columns(*TOP_LEVEL_KEYS.values()) | {"dimensions": ColumnSpec("number")},
}
SINGLE_ROW_TABLES = ("node_defaults", "member_defaults", "rules", "units", "problem")
DEFORMATION_TABLES = ("settlements", "temperatures", "initial_strains")
# By table, the column that identifies a row, followed by its fallbacks in order of preference.
KEY_COLUMNS = {
    "nodes": ("id", "name", "row"),
    "members": ("id", "name", "row"),
    "loads": ("node", "id", "row"),
    "supports": ("node", "id", "row"),
    "springs": ("node", "id", "row"),
    "settlements": ("node", "id", "row"),
    "materials": ("material", "row"),
    "combinations": ("id", "row", "case"),
}
TABLE_ALIASES = {
    "nodes": "node joints joint points vertices coordinates",
    "members": "member elements element bars bar barelements trusselements edges rods trusses connectivity",
    "loads": "load loadcases nodalloads pointloads jointloads forces force nodalforces",
    "supports": "support restraints constraints boundaryconditions bcs bc",
    "springs": "spring nodalsprings jointsprings pointsprings supportsprings springsupports elasticsupports",
    "settlements": (
        "settlement supportsettlements supportdisplacements prescribeddisplacements imposeddisplacements"
    ),
    "temperatures": "temperature temperatureloads temperaturechanges thermalloads membertemperatures",
    "initial_strains": "initialstrain prestrains prestrain strainloads",
    "materials": "material",
    "sections": "section",
    "combinations": "combination loadcombinations combos",
}
TABLE_OF_NAME = {
    name: table
    for table in TABLES
    for name in (normalise_title(table), *TABLE_ALIASES.get(table, "").split())
}
# Normalised titles of an inertia in a table of members or materials.
MEMBER_INERTIA_TITLE = re.compile(r"(i[xyz]?|(momentof)?inertia)(\W.*|[mc]?m4|in4)?")
# Section titles that look like an inertia or a radius of gyration.
INERTIA_TITLE = re.compile(
    r"(?i:inerti|inerci|inerzi|second.mom|2nd.mom|gyrat|girat|trägheit|flächenmoment|(m|in)\.?\^?4)"
    r"|^([IiJ][\s_,(]*([xyzuvXYZUVξηζ1-3]|[Mm]in|MIN|$)|[rR][\s_,(]*([xyzuvXYZUVξηζ]|[Mm]in|MIN))"
)
# Section titles that cannot be the minimum inertia: torsion, warping, polar, modulus or major axis.
OTHER_PROPERTY_TITLE = re.compile(
    r"(?i)tors|warp|polar|wölb|mod|^(i[\s_]?[tpwω]|[jkc]|j[\s_]?[td])\b|^i[\s_]?[tpw]_|max|major"
)
# How a column with an unknown title is read. In the other tables it is an error.
UNKNOWN_COLUMNS = {
    "combinations": ColumnSpec("number"),  # a load case
    "sections": ColumnSpec("unused"),  # one of the dozens of properties that manufacturers list
}
