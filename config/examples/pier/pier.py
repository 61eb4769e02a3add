"""A concrete pier under an axial load, solved with scikit-fem. Poisson's ratio is zero."""

import numpy as np
from skfem import Basis, BilinearForm, ElementHex1, ElementVector, Functional, LinearForm, MeshHex, condense, solve
from skfem.helpers import ddot, sym_grad


def pier(mesh, E, load):
    basis = Basis(mesh, ElementVector(ElementHex1()), intorder=3)
    top = basis.boundary("top")
    area = Functional(lambda w: 1.0).assemble(top)

    @BilinearForm
    def stiffness(u, v, w):
        return E(w.x) * ddot(sym_grad(u), sym_grad(v))

    forces = LinearForm(lambda v, w: -load / area * v[2]).assemble(top)
    u = solve(*condense(stiffness.assemble(basis), forces, D=basis.get_dofs("bottom")))
    return {"shortening": 1000 * forces @ u / load, "sink": -1000 * u[basis.nodal_dofs[2]]}


if __name__ == "__main__":
    mesh = MeshHex.init_tensor(np.linspace(0, 0.8, 2), np.linspace(0, 0.8, 2), np.linspace(0, 4, 5))
    mesh = mesh.with_boundaries({"bottom": lambda x: x[2] == 0, "top": lambda x: x[2] == 4})
    print(pier(mesh, lambda x: 30e9, 6e6)["shortening"])
