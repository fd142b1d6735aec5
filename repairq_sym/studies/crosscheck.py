"""Holds compiled formulas against the floating-point solver, with which they share no algebra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, product

from repairq_sym.algebra.result import sample_points
from repairq_sym.derivation import Derivation, derive
from repairq_sym.derivation.floating import FloatingDerivation
from repairq_sym.errors import SelfCheckError
from repairq_sym.modelling import expressions
from repairq_sym.modelling.model import Command, Model, RuleModel
from repairq_sym.modelling.prism import read_model
from repairq_sym.modelling.server import ServerModel
from repairq_sym.progress import announce

_POINTS = 5
_TOLERANCE = 1e-9
_STAGES = 2, 3

_ERLANG_QUEUE = """
ctmc
const double lambda; const double mu; const double beta;
module station
  n : int;
  phase : [1..{phases}] init {first};
  stage : [1..{service}];  // of the service
  mending : [0..{repair}]; // the stage of the repair, or 0
  [] true -> lambda : (n'=n+1);
  [] n>0 & mending=0 & stage<{service} -> {service}*mu : (stage'=stage+1);
  [leave] n>0 & mending=0 & stage={service} -> {service}*mu : (n'=n-1) & (stage'=1);
  [] mending>0 -> {repair}*beta : (mending'=mod(mending+1, {repair}+1));
  {life}
endmodule
label "A" = mending=0;
label "P0" = n=0;
rewards "L" true : n; endrewards
rewards "W" true : n/lambda; endrewards
rewards "Wf" [fail] true : 1; endrewards
rewards "EX" n>0 : 1/lambda; endrewards
rewards "renewal_frequency" [leave] n=1 & phase={first} : 1; endrewards
"""


@dataclass(frozen=True)
class Agreement:
    measures: list[str]
    points: int
    worst: float  # relative difference
    laws: str = ""


def erlang_chain(model: ServerModel, service: int, repair: int) -> RuleModel:
    """Return the same queue with Erlang laws of these orders, as a Markov chain."""
    phases = range(len(model.life_start))
    ageing = [(i, j) for i, j in product(phases, phases) if i != j]
    life = [f"[] n>0 & mending=0 & phase={i + 1} -> 1 : (phase'={j + 1});" for i, j in ageing]
    life += [
        f"[fail] n>0 & mending=0 & phase={i + 1} -> 1 : (mending'=1) & (phase'={j + 1});"
        for i, j in product(phases, phases)
    ]
    rates = [model.life_generator[i][j] for i, j in ageing]
    exits = [expressions.apply("neg", expressions.apply("+", *row)) for row in model.life_generator]
    rates += [expressions.apply("*", exits[i], model.life_start[j]) for i, j in product(phases, phases)]
    first = (model.renewal_phase or 0) + 1
    text = _ERLANG_QUEUE.format(phases=len(phases), first=first, service=service, repair=repair, life="\n".join(life))
    chain = read_model(text, "the Erlang chain", model.name)
    own = len(chain.commands) - len(rates)
    commands: list[Command] = [
        replace(command, rate=rate) for command, rate in zip(chain.commands[own:], rates, strict=True)
    ]
    return replace(chain, constants=model.constants, commands=(*chain.commands[:own], *commands))


def crosscheck(derivation: Derivation, measures: Sequence[str]) -> Agreement:
    """Compare at a few stable points. A model with laws is compared under Erlang laws, which make it a Markov chain."""
    announce("checking against the floating-point solver")
    model: Model = derivation.model
    laws = ""
    if isinstance(model, ServerModel):
        laws = "service=erlang:{} repair=erlang:{}".format(*_STAGES)
        derivation = derive(model.with_values(dict(setting.split("=") for setting in laws.split())))
        known = {"rho", *erlang_chain(model, *_STAGES).measures, *["mttf:A"] * (model.renewal_phase is not None)}
        measures, model = [name for name in measures if name in known], erlang_chain(model, *_STAGES)
    if not measures:
        return Agreement([], 0, 0.0, laws)
    function = derivation.compile(*measures)
    scopes = [derivation[name]._scope for name in measures]
    conditions = [replace(c, strict=c.kind == "stability" or not scopes[0].whole) for s in scopes for c in s.conditions]
    points = list(islice(sample_points(derivation.model.parameters, conditions, scopes[0].whole), _POINTS))
    worst = 0.0
    for point in points:
        fixed = model.with_values(point)
        assert isinstance(fixed, RuleModel)
        numeric = FloatingDerivation(fixed)
        for name, value in function(**{name: float(value) for name, value in point.items()}).items():
            expected = numeric[name].evaluate()
            difference = abs(value - expected) / max(abs(expected), 1e-6)
            if not difference <= _TOLERANCE:
                raise SelfCheckError(f"{name}, held against the floating-point solver,")
            worst = max(worst, difference)
    return Agreement(list(measures), len(points), worst, laws)
