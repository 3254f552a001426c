"""Headers, units and allowed values of SAF 2.1.0, for the sheets that a truss needs.

Source: the tables under docs/ in github.com/StructuralAnalysisFormat/StructuralAnalysisFormat-Doc, without
what its release notes date to 2.2.0 or later. Optional columns and values that no truss needs are left out.
"""

from typing import NamedTuple


class Column(NamedTuple):
    kind: type | set  # str, float, object for either, or the allowed values
    required: bool | tuple = False  # or (header, *values): it is required in rows with one of those values
    target: str | None = None  # the sheet of the names that it refers to


TEXT = Column(str)
NUMBER = Column(float)
REQUIRED_TEXT = Column(str, True)
REQUIRED_NUMBER = Column(float, True)
NODE = Column(str, True, "StructuralPointConnection")
LOAD_CASE = Column(str, True, "StructuralLoadCase")
COORDINATES = {f"Coordinate {axis} [m]": REQUIRED_NUMBER for axis in "XYZ"}
PARAMETER_COUNTS = {"Circle": 1, "Rectangle": 2, "Pipe": 2, "Tube": 5}
LOAD_TYPES = {
    "Permanent": {"Self weight", "Others", "Prestress", "Standard"},
    "Variable": {"Others", "Dynamic", "Static", "Temperature", "Wind", "Snow", "Standard"},
}

# "#" in a header stands for 1, 2 and so on.
SHEETS = {
    "Project": {"Name": TEXT, "Description": TEXT},
    "Model": {
        "Name": TEXT,
        "Description": TEXT,
        "Source application": TEXT,
        "SAF Version": Column({"2.1.0"}, True),
        "Global coordinate system": Column({"X vertical", "Y vertical", "Z vertical"}, True),
        "LCS of cross-section": Column({"ZYX", "MinusYZX", "MinusZMinusYX", "YMinusZX"}, True),
        "System of units": Column({"Metric", "Imperial"}, True),
        "National code": Column({"EC-Standard-EN", "IBC", "NBR"}, True),
    },
    "StructuralMaterial": {
        "Name": REQUIRED_TEXT,
        "Type": Column({"Concrete", "Steel", "Timber", "Aluminium", "Masonry", "Other"}, True),
        "Quality": REQUIRED_TEXT,
        "Unit mass [kg/m3]": NUMBER,
        "E modulus [MPa]": NUMBER,
        "G modulus [MPa]": NUMBER,
        "Poisson Coefficient": NUMBER,
        "Thermal expansion [1/K]": NUMBER,
        "Design properties": TEXT,
    },
    "StructuralCrossSection": {
        "Name": REQUIRED_TEXT,
        "Material": Column(str, True, "StructuralMaterial"),
        "Cross-section type": Column({"Parametric", "Manufactured", "Compound", "General"}, True),
        "Shape": Column(set(PARAMETER_COUNTS), ("Cross-section type", "Parametric")),
        "Parameters [mm]": Column(object, ("Cross-section type", "Parametric")),
        "Profile": Column(str, ("Cross-section type", "General"), "CompositeShapeDef"),
        "A [m2]": NUMBER,
        "Iy [m4]": NUMBER,
        "Iz [m4]": NUMBER,
    },
    "CompositeShapeDef": {
        "Name": REQUIRED_TEXT,
        "Material name #": Column(str, True, "StructuralMaterial"),
        "Polygon contour #": REQUIRED_TEXT,
    },
    "StructuralPointConnection": {"Name": REQUIRED_TEXT, **COORDINATES},
    "StructuralCurveMember": {
        "Name": REQUIRED_TEXT,
        "Cross section": Column(str, True, "StructuralCrossSection"),
        "Nodes": NODE,
        "Segments": Column({"Line", "Circular Arc", "Bezier", "Parabolic arc", "Spline"}, True),
        "Begin node": NODE._replace(required=False),
        "End node": NODE._replace(required=False),
        "LCS": Column({"y by vector", "z by vector", "y by point", "z by point"}, True),
        "LCS Rotation [deg]": REQUIRED_NUMBER,
        **COORDINATES,
        "System line": Column({"Centre", "Top", "Bottom", "Left", "Right"}, True),
        "Analysis Y Eccentricity of Beg Node [mm]": REQUIRED_NUMBER,
        "Analysis Z Eccentricity of Beg Node [mm]": REQUIRED_NUMBER,
        "Analysis Y Eccentricity of End Node [mm]": REQUIRED_NUMBER,
        "Analysis Z Eccentricity of End Node [mm]": REQUIRED_NUMBER,
        "Layer": TEXT,
        "Behaviour in analysis": Column(
            {"Standard", "Axial force only", "Compression only", "Tension only"}, True
        ),
    },
    "StructuralPointSupport": {
        "Name": REQUIRED_TEXT,
        "Type": Column({"Fixed", "Hinged", "Sliding", "Custom"}),
        "Node": NODE,
        **dict.fromkeys(("ux", "uy", "uz", "fix", "fiy", "fiz"), Column({"Rigid", "Free", "Flexible"}, True)),
        "Stiffness X [MN/m]": Column(float, ("ux", "Flexible")),
        "Stiffness Y [MN/m]": Column(float, ("uy", "Flexible")),
        "Stiffness Z [MN/m]": Column(float, ("uz", "Flexible")),
        "Stiffness Fix [MNm/rad]": Column(float, ("fix", "Flexible")),
        "Stiffness Fiy [MNm/rad]": Column(float, ("fiy", "Flexible")),
        "Stiffness Fiz [MNm/rad]": Column(float, ("fiz", "Flexible")),
    },
    "StructuralLoadGroup": {
        "Name": REQUIRED_TEXT,
        "Load group type": Column({"Permanent", "Variable", "Accidental", "Seismic"}, True),
        "Relation": Column({"Exclusive", "Standard", "Together"}, True),
        "Load type": Column(str, ("Load group type", "Variable")),
    },
    "StructuralLoadCase": {
        "Name": REQUIRED_TEXT,
        "Description": TEXT,
        "Action type": Column({"Permanent", "Variable", "Accidental"}, True),
        "Load group": Column(str, True, "StructuralLoadGroup"),
        "Load type": Column(set().union(*LOAD_TYPES.values()), True),
        "Duration": Column({"Long", "Medium", "Short", "Instantaneous"}, ("Action type", "Variable")),
    },
    "StructuralLoadCombination": {
        "Name": REQUIRED_TEXT,
        "Description": TEXT,
        "Category": Column(
            {"ULS (Ultimate Limit State)", "SLS (Serviceability Limit State)", "Not defined"}, True
        ),
        "Type": Column({"Envelope", "Linear"}),
        "Load factor #": REQUIRED_NUMBER,
        "Multiplier #": REQUIRED_NUMBER,
        "Load case name #": LOAD_CASE,
    },
    "StructuralPointAction": {
        "Name": REQUIRED_TEXT,
        "Type": TEXT,
        "Direction": Column({"X", "Y", "Z", "Vector"}, True),
        "Force action": Column({"On beam", "In node"}, True),
        "Reference node": NODE._replace(required=("Force action", "In node")),
        "Value [kN]": Column(float, ("Direction", "X", "Y", "Z")),
        "Load case": LOAD_CASE,
        "Coordinate system": Column({"Global", "Local"}, True),
    },
    "StructuralCurveActionThermal": {
        "Name": REQUIRED_TEXT,
        "Force action": Column({"On beam", "On rib"}, True),
        "Variation": Column({"Constant", "Linear"}, True),
        "deltaT [°C]": Column(float, ("Variation", "Constant")),
        "Member": Column(str, ("Force action", "On beam"), "StructuralCurveMember"),
        "Load case": LOAD_CASE,
        "Coordinate definition": Column({"Absolute", "Relative"}, True),
        "Origin": Column({"From start", "From end"}, True),
        "Start point [m]": REQUIRED_NUMBER,
        "End point [m]": REQUIRED_NUMBER,
    },
}
