"""Three student models of a plane truss. They use only the data of a `Truss`, and their own names."""

import math
from itertools import combinations

import pyomo.environ as pyo


class TrussCoefficients:
    """The geometry, loads and limits of a truss, computed without this package."""

    def __init__(self, truss):
        self.members = {member.id: member for member in truss.members}
        self.nodes = {node.id: node for node in truss.nodes}
        self.cases = [case.id for case in truss.load_cases]
        self.dofs = [(node.id, a) for node in truss.nodes for a in "xy" if a not in node.fixed]
        self.members_at = {
            r: [i for i, member in self.members.items() if r in member.ends] for r in self.nodes
        }
        self.length, self.B, midpoints = {}, {}, {}
        for i, member in self.members.items():
            (x0, y0), (x1, y1) = (self.nodes[r].at for r in member.ends)
            self.length[i], midpoints[i] = math.hypot(x1 - x0, y1 - y0), (x0 + x1, y0 + y1)
            angle = math.atan2(y1 - y0, x1 - x0)  # Its cosine is not quite 0 for a vertical member.
            for r, sign in zip(member.ends, (-1, 1), strict=True):
                self.B[r, "x", i], self.B[r, "y", i] = sign * math.cos(angle), sign * math.sin(angle)
        self.load = {(r, a, k): 0.0 for r in self.nodes for a in "xy" for k in self.cases}
        for case in truss.load_cases:
            for load in case.loads:
                self.load[load.node, "x", case.id], self.load[load.node, "y", case.id] = load.force
        pairs = [] if truss.allow_crossing else combinations(self.members, 2)
        self.crossing = [(i, j) for i, j in pairs if midpoints[i] == midpoints[j]]
        self.has_degrees = any(node.min_degree for node in truss.nodes)

    def compute_elongation(self, disp, i, k):
        ends = [(r, a, k) for r in self.members[i].ends for a in "xy"]
        return sum(self.B[r, a, i] * disp[r, a, k] for r, a, _ in ends if (r, a, k) in disp)

    def compute_stiffness(self, i):
        return self.members[i].youngs_modulus / self.length[i]

    def compute_resultant(self, force, r, a, k):
        return sum(self.B[r, a, i] * force[i, k] for i in self.members_at[r])

    def get_max_degree(self, r):
        return self.nodes[r].max_degree or len(self.members_at[r])


def build_paper_model(truss):
    """Return a model with one rule per equation and mutable Params. `disp` omits the restrained axes."""
    data = TrussCoefficients(truss)
    m = pyo.ConcreteModel("as printed")
    members, cases, nodes = list(data.members), data.cases, list(data.nodes)
    m.area, m.exists = pyo.Var(members, domain=pyo.NonNegativeReals), pyo.Var(members, domain=pyo.Binary)
    m.force, m.stress, m.disp = pyo.Var(members, cases), pyo.Var(members, cases), pyo.Var(data.dofs, cases)
    m.joint = pyo.Var(nodes, domain=pyo.Binary)
    m.nodal_load = pyo.Param(list(data.load), initialize=data.load, mutable=True)
    m.strength = pyo.Param(
        members, initialize={i: data.members[i].max_tension for i in members}, mutable=True
    )
    m.max_size = pyo.Param(members, initialize={i: data.members[i].max_area for i in members}, mutable=True)
    m.volume = pyo.Objective(expr=sum(data.length[i] * m.area[i] for i in members))
    rules = {
        "tension": (
            lambda m, i, k: m.stress[i, k] * m.exists[i] <= m.strength[i] * m.exists[i],
            members,
            cases,
        ),
        "compression": (
            lambda m, i, k: m.stress[i, k] * m.exists[i] >= -data.members[i].max_compression * m.exists[i],
            members,
            cases,
        ),
        "hooke": (
            lambda m, i, k: (
                m.stress[i, k] == data.compute_stiffness(i) * data.compute_elongation(m.disp, i, k)
            ),
            members,
            cases,
        ),
        "force_law": (lambda m, i, k: m.force[i, k] == m.area[i] * m.stress[i, k], members, cases),
        "balance": (
            lambda m, r, a, k: data.compute_resultant(m.force, r, a, k) == m.nodal_load[r, a, k],
            data.dofs,
            cases,
        ),
        "area_min": (lambda m, i: m.area[i] >= data.members[i].min_area * m.exists[i], members),
        "area_max": (lambda m, i: m.area[i] <= m.max_size[i] * m.exists[i], members),
        "degree_min": (
            lambda m, r: (
                sum(m.exists[i] for i in data.members_at[r]) >= data.nodes[r].min_degree * m.joint[r]
            ),
            nodes,
        ),
        "degree_max": (
            lambda m, r: sum(m.exists[i] for i in data.members_at[r]) <= data.get_max_degree(r) * m.joint[r],
            nodes,
        ),
        "crossing": (lambda m, i, j: m.exists[i] + m.exists[j] <= 1, data.crossing),
    }
    for name, (rule, *sets) in rules.items():
        m.add_component(name, pyo.Constraint(*sets, rule=rule))
    return m, {"A": m.area, "y": m.exists, "N": m.force, "sigma": m.stress, "U": m.disp, "x": m.joint}


def build_constraint_list_model(truss):
    """Return a model with scaled and ranged rows in one list, fixed supports, and no argument x=."""
    data = TrussCoefficients(truss)
    m = pyo.ConcreteModel("in one list")
    members, cases = list(data.members), data.cases
    m.x, m.z = pyo.Var(members), pyo.Var(members, domain=pyo.Integers, bounds=(0, 1))
    m.q, m.s, m.u = pyo.Var(members, cases), pyo.Var(members, cases), pyo.Var(list(data.load))
    m.rows = pyo.ConstraintList()
    for (r, a, k), disp in m.u.items():
        if (r, a) in data.dofs:
            m.rows.add((data.load[r, a, k] - data.compute_resultant(m.q, r, a, k)) / 1000 == 0)
        else:
            disp.fix(0)
    for i, member in reversed(data.members.items()):
        m.rows.add(pyo.inequality(member.min_area * m.z[i], m.x[i], member.max_area * m.z[i]))
        for k in cases:
            m.rows.add((-3 * member.max_compression, 3 * m.z[i] * m.s[i, k], 3 * member.max_tension))
            m.rows.add(
                data.compute_elongation(m.u, i, k) == m.s[i, k] * data.length[i] / member.youngs_modulus
            )
            m.rows.add(m.s[i, k] * m.z[i] * m.x[i] - m.q[i, k] == 0)
    if data.has_degrees:
        m.y = pyo.Var(list(data.nodes), domain=pyo.Binary)
        for r, node in data.nodes.items():
            degree = sum(m.z[i] for i in data.members_at[r])
            m.rows.add(pyo.inequality(node.min_degree * m.y[r], degree, data.get_max_degree(r) * m.y[r]))
    for i, j in data.crossing:
        m.rows.add(m.z[i] * m.z[j] == 0)
    m.objective = pyo.Objective(expr=sum(data.length[i] * m.x[i] * m.z[i] for i in members))
    return m, {"A": m.x, "y": m.z, "N": m.q, "sigma": m.s, "U": m.u}


def build_block_model(truss):
    """Return a model with one block per member, force limits, equations as pairs, and no node binary."""
    data = TrussCoefficients(truss)
    m = pyo.ConcreteModel("in blocks")
    m.d = pyo.Var(list(data.load), bounds=lambda _, r, a, k: (None, None) if (r, a) in data.dofs else (0, 0))

    def declare_member(block, i):
        member = data.members[i]
        block.size, block.used = pyo.Var(bounds=(0, member.max_area)), pyo.Var(domain=pyo.Binary)
        block.force, block.stress, block.rows = pyo.Var(data.cases), pyo.Var(data.cases), pyo.ConstraintList()
        block.rows.add(block.size <= 1e4 * block.used)
        if member.min_area:
            block.rows.add(block.size / member.min_area >= block.used)
        for k in data.cases:
            block.rows.add(block.force[k] / member.max_tension <= block.size)
            block.rows.add(-block.force[k] <= member.max_compression * block.size)
            block.rows.add(block.stress[k] / data.compute_stiffness(i) == data.compute_elongation(m.d, i, k))
            block.rows.add(
                block.force[k] == data.compute_stiffness(i) * block.size * data.compute_elongation(m.d, i, k)
            )

    m.member = pyo.Block(list(data.members), rule=declare_member)
    slices = {
        "A": m.member[:].size,
        "y": m.member[:].used,
        "N": m.member[:].force[:],
        "sigma": m.member[:].stress[:],
    }
    variables = {name: pyo.Reference(variable_slice) for name, variable_slice in slices.items()} | {"U": m.d}
    m.joints = pyo.ConstraintList()
    for r, a in data.dofs:
        for k in data.cases:
            m.joints.add(data.compute_resultant(variables["N"], r, a, k) <= data.load[r, a, k])
            m.joints.add(data.compute_resultant(variables["N"], r, a, k) >= data.load[r, a, k])
    for r, node in data.nodes.items():
        degree = sum(m.member[i].used for i in data.members_at[r])
        for i in data.members_at[r] if node.min_degree > 1 else ():
            m.joints.add(degree >= node.min_degree * m.member[i].used)
        if data.get_max_degree(r) < len(data.members_at[r]):
            m.joints.add(degree <= data.get_max_degree(r))
    for i, j in data.crossing:
        m.joints.add(m.member[i].used <= 1 - m.member[j].used)
    m.weight = pyo.Objective(expr=sum(data.length[i] * m.member[i].size for i in data.members))
    return m, variables


MODEL_BUILDERS = [build_paper_model, build_constraint_list_model, build_block_model]
