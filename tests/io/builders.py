"""Builders of test input: a five-bar truss and a bracket, in each format that `load` reads."""

import csv
import json
import re
import shutil

import openpyxl
import pytest

from tests.problem.builders import MODELS

FIVE_BAR_NAME = "five-bar truss"
TABLES = {
    "nodes.csv": "id,x,y,fixed\n1,0,1.0,xy\n2,0,0,xy\n3,1.0,1,\n4,1,0,\n",
    "members.csv": (
        "id,start,end,max_tension,max_compression,max_area,note\n"
        "1,1,3,5,5,20.0,Träger\n2,3,4,20,20,20,\n3,2,4,5,5,20,\n4,2,3,5,5,20,\n5,1,4,5,5,20,\n"
    ),
    "loads.csv": "case,node,fx,fy\n1,3,5,-50.0\n2,4.0,5,-5.0e1\n",
    "rules.csv": "allow_crossing\ntrue\n",
}
ENCODINGS = {
    "plain": str.encode,
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a BOM": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
}
CSV_DIALECTS = ENCODINGS | {
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "semicolons": lambda text: ("sep=;\n" + text.replace(",", ";")).encode(),
    "tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "upper case": lambda text: text.upper().replace("_", " ").encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n,,,\n").encode(),
    "title": lambda text: ('Bridge; draft 2, "final",,\n\n' + text).encode(),
    "padding": lambda text: "".join(
        f",{line.replace(',', ' , ')},,\n" for line in text.splitlines()
    ).encode(),
    "quotes": lambda text: "".join(
        '"' + line.replace(",", '","') + '"\n' for line in text.splitlines()
    ).encode(),
}


def read_five_bar():
    return json.loads((MODELS / "five-bar.json").read_text())


def write_json(directory, content):
    path = directory / "problem.json"
    path.write_text(json.dumps(content))
    return path


def write_tables(directory, encode=str.encode, **replacements):
    """Write the five-bar truss as CSV files. `replacements` overrides their text, by table name."""
    directory = directory / FIVE_BAR_NAME
    directory.mkdir(exist_ok=True)
    for name, text in TABLES.items():
        (directory / name).write_bytes(encode(replacements.get(name.removesuffix(".csv"), text)))
    return directory


def create_drawing(lines):
    document = pytest.importorskip("ezdxf").new()
    for start, end in lines:
        document.modelspace().add_line(start, end, dxfattribs={"layer": "Bars"})
    return document


def write_drawing(directory, document, content, **options):
    document.saveas(directory / "frame.dxf")
    return write_json(directory, content | {"members": {"dxf": "frame.dxf", **options}})


BRACKET = {
    "nodes": "id,x,y,fixed\n1,0,3,xy\n2,0,0,xy\n3,4,3,",
    "members": "id,start,end\n1,1,3\n2,2,3",
    "loads": "case,node,fx,fy\n1,3,0,-30",
    "member_defaults": "max_tension,max_compression,max_area\n10,10,9",
}

UNRESTRAINED_NODES = "id,x,y\n1,0,3\n2,0,0\n3,4,3"


def write_bracket(directory, **replacements):
    """Write the bracket as CSV files. `replacements` adds or overrides tables by name, and None omits one."""
    directory = directory / "bracket"
    shutil.rmtree(directory, ignore_errors=True)
    directory.mkdir()
    for name, text in (BRACKET | replacements).items():
        if text is not None:
            (directory / f"{name}.csv").write_text(text, encoding="utf-8")
    return directory


def create_workbook(tables):
    """Return a workbook with a sheet for each CSV text in `tables`. Numeric text becomes numeric cells."""
    workbook = openpyxl.Workbook()
    for name, text in tables.items():
        sheet = workbook.create_sheet(name)
        for row in csv.reader(text.splitlines()):
            sheet.append([float(c) if re.fullmatch(r"-?[\d.]+(e-?\d+)?", c) else c or None for c in row])
    return workbook


def save_workbook(workbook, directory):
    workbook.save(directory / "bracket.xlsx")
    return directory / "bracket.xlsx"
