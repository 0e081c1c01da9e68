"""Constants that are still being measured."""

import collections
from typing import Any


class _T:
    pass


T: Any = _T()
T.__dict__.update(
    count=collections.Counter(),
    fscal="auto",
    ford=None,
    dense=100,
    dense2=300,
    densegain=10,
    feralfill=1e4,
    floor=1e-10,
    dfloor=0.0,
    rescues=3,
    acc=1e-10,
    rescue=1e-5,
    usable=1e-4,
    decay=3.0,
    growth=8.0,
    skip=False,
    maxgrad=100.0,
    relax=0.1,
    Lam=1e6,
    room=1e3,
    frac=0.99,
    push=1e-2,
    mufac=0.2,
    mupow=1.5,
    memory=5,
    keps=10.0,
    clear=True,
    kappa=1e-8,
    feas=1e-7,
    dlam=1e4,
    short=1e-2,
    nshort=4,
    patience=50,
    soc=True,
    pmin=1e-6,
    rho=0.01,
    keeplam=1e3,
    rmu=0.0,
    rkappa=0.1,
    rexit=0.1,
    reps=10.0,
    rinner=50,
    kinf=1e-6,
    vslope=1e-5,
    mu0=0.1,
    early=3,
)
