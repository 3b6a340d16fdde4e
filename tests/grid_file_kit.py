"""Made-up MATPOWER and PSS/E files."""

import pypsa_largeloads as ll

MATPOWER = """function grid = valley
% A comment with a ] and a ' in it.
grid.version = '2';
grid.baseMVA = 200;
grid.bus = [
  1 3 0  0 0 0 1 1 0 345 1 1.1 0.9;
  2 1 90 0 0 0 1 1 0 345 1 1.1 0.9;  % the town
  3 1 28 0 2 0 2 1 0 138 1 1.1 0.9
  4, 4, 7, 0, 0, 0, 2, 1, 0, 138, 1, ...
     1.1, 0.9;
  5 1 5  0 0 0 2 1 0 0   1 1.1 0.9;
];
%{
grid.baseMVA = 1;
%}
grid.gen = [
  1 100 0 0 0 1 100 1 200 20;
  1 20  0 0 0 1 100 1 50  0;
  3 0   0 0 0 1 100 0 30  0;
];
grid.branch = [
  1 2 0.01 0.2 0 100 0 0 0    0 1;
  2 1 0.01 0.2 0 0   0 0 0    0 1;
  1 3 0    0.1 0 80  0 0 1.25 5 1;
  2 3 0    0.3 0 80  0 0 0    0 1;
  2 3 0    0.3 0 80  0 0 0    0 0;
  3 4 0    0.3 0 80  0 0 0    0 1;
];
grid.gencost = [
  2 0 0 3 0.01 20 100 0;
  1 0 0 2 10 300 50 1.5e3;
  2 0 0 2 40 0 0 0;
];
grid.dcline = [3 5 1 0 0 0 0 1 1 0 10 0 0 0 0 0 0.02];
grid.genfuel = {'ng'; 'wind'; 'coal'};
grid.bus_name = {'St. John''s %1'; 'B'; 'C'; 'D'; 'E'};
"""


def raw(version, **sections):
    """One case in each version: a three-winding transformer beside a two-winding one.

    A keyword gives the records of a section that is otherwise empty.
    """
    old, new = version == 30, version > 33
    extra = "0," * (version > 34)

    def rates(mw):
        return f"{mw},{mw + 10},{mw + 20}" + ",0" * 9 * new

    def section(key):
        return sections[key] + "\n" if key in sections else ""

    control = f"0,0,{extra}1.1,0.9,1.1,0.9,33"
    table = "1, -30,2,0, 30,1,0,\n0.0,0.0,0.0" if new else "1, -30,2, 30,1"
    shunt = "3,0,1.1,0.9,0,100\n0 / shunt\n"
    droop = "'D',1,1\n0 / END OF VOLTAGE DROOP CONTROL DATA, BEGIN GENERATOR DATA\n"
    sets = "'Big','Breakers',700,710,720\n0 / END OF RATING SET DATA, BEGIN BRANCH DATA\n"
    shunts = "BEGIN FIXED SHUNT DATA\n3,'1',1,2.5,40\n0 / END OF FIXED SHUNT DATA, "
    switches = f"{section('switches')}0 / END OF SYSTEM SWITCHING DEVICE DATA\n"
    optional = f"{section('gne')}0\n" * (version > 31) + f"{section('motors')}0\n" * (version > 32)
    return f"""{"@! IC, SBASE, REV" * new}
0, 100.0, {version}, 0, 1, 60.0 / a comment
A title, with a ' quote

{"GENERAL, THRSHZ=0.0001" + chr(10) + "0 / END OF SYSTEM-WIDE DATA, BEGIN BUS DATA" if new else ""}
1,'NORTH/1, A',345.0,3,{"0,0," * old}1,1,1,1.0,0.0
2 'SOUTH' 345.0 1 {"0 0 " * old}1 1
3,'TOWN',138.0,1,{"2.5,40," * old}2
4,'MILL',13.8,,{",," * old}2
0 / END OF BUS DATA, BEGIN LOAD DATA
3,'1 ',1,2,1,{"70,0,6,0,4,0,1,1,0,10,0,1" if new else "60,0,6,0,4,0"}
4,'A',1,2,1,30
4,'B',0,2,1,9
0 / END OF LOAD DATA, {shunts * (not old)}BEGIN {"VOLTAGE" if version == 36 else "GENERATOR"} DATA
{droop * (version == 36)}1,'1',100,0,0,0,1,0,{extra}250,0,1,0,0,1,1,100,200,10
2,'W',0,0,0,0,1,0,{extra}40,0,1,0,0,1,1,100,9999,0,{extra}1,1,0,1,0,1,0,1{",1" * (not old)}
0 / END OF GENERATOR DATA, BEGIN {"SWITCHING DEVICE RATING SET" if version == 36 else "BRANCH"} DATA
{sets * (version == 36)}1,-2,'1',0.01,0.1,0,{"'name'," * new}{rates(300)},0,0,0,0,1
1,2,'2',0.01,0.1,0,{"'name'," * new}{rates(300)},0,0,0,0,0
0 / END OF BRANCH DATA
{switches * new}
1,3,0,'1',3,3,1,0,0,2,'T1',1
0.0,0.1,50
1.05,330,15,{rates(150)},{control},1
0.98,138
2,3,4,'1',2,2,1,0,0,2,'T2',1
0,0.2,200,0,0.15,100,0,0.075,50
362.25,0,0,{rates(200)}
138,0,0,{rates(200)}
13.8,0,0,{rates(50)}
0 / END OF TRANSFORMER DATA, BEGIN AREA DATA
2,0,0,1,'Coast'
0
'Tie',2,1,100,500
1
2
0
0
{shunt * old}{table}
0
{section("multi_terminal")}0 / multi-terminal DC
0 / multi-section line
0 / zone
0 / transfer
0 / owner
{section("facts")}0 / FACTS
{"0 / shunt" * (not old)}
{optional}Q
""".lstrip()


def read(tmp_path, text, suffix, encoding="utf-8"):
    path = tmp_path / f"case{suffix}"
    path.write_bytes(text.encode(encoding))
    return ll.read_grid(path)


def account_of(n):
    return "\n".join(line for lines in n.meta["conversion"].values() for line in lines)
