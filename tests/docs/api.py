"""Writes docs/api.md from the docstrings: python -m tests.docs.api"""

import inspect
from pathlib import Path

import docstring_parser

import cirq_noisy_ae as nae

PAGE = Path(__file__).parents[2] / "docs" / "api.md"
SECTIONS = {
    "Running": "estimate fit plan sweep plot_study study_figures reproduce",
    "Problems": "Problem read_problem sine_integral expectation integral observable european_call "
    "from_qiskit true_theta true_value",
    "Quantities": "Quantity quantile tail_mean CombinedResult",
    "Devices": "Device Price Limits Depolarizing PerIteration GateNoise information",
    "Methods": "Adaptive MLAE TwoStep Iterative Ansatz Basis train_basis gradient_variance",
    "Your own method": "Method Run Job",
    "Results": "Result Plan Counts Setting",
    "Errors": "InputError DeviceError Pending",
    "Theory": " ".join(f"theory.{name}" for name in nae.theory.__all__),
}
NOT_BUILT_BY_HAND = {
    "Quantity",
    "CombinedResult",
    "Method",
    "Run",
    "Result",
    "Plan",
    "Basis",
    "InputError",
    "DeviceError",
    "Pending",
}
INTERNAL = {
    "rows",
    "experiments",
    "symbols",
    "extended",
    "resolver",
    "check_qubits",
    "fit",
    "analyse",
}
OPENING = """# API reference

These names of `cirq_noisy_ae` are the public interface; the modules behind them may change.
`python -m tests.docs.api` makes this page from the docstrings.
"""


def call(name, function):
    """Returns a signature without its annotations, whose text differs between Pythons."""
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def one_line(text):
    return " ".join(text.split()).replace("|", "\\|")


def described(thing):
    parsed = docstring_parser.parse(inspect.getdoc(thing), docstring_parser.Style.GOOGLE)
    yield from filter(None, (parsed.short_description, parsed.long_description))
    for kind, title in (("param", "Argument"), ("attribute", "Attribute")):
        fields = [each for each in parsed.params if each.args[0] == kind]
        if rows := [f"| `{each.arg_name}` | {one_line(each.description)} |" for each in fields]:
            yield "\n".join([f"| {title} | Meaning |", "|---|---|", *rows])
    if parsed.returns:
        yield f"**Returns:** {one_line(parsed.returns.description)}"
    for each in parsed.raises:
        yield f"**Raises** `{each.type_name}`: {one_line(each.description)}"


def members(name, cls):
    properties, methods = [], []
    for key in {**vars(cls.__base__), **vars(cls)} if cls is nae.Result else vars(cls):
        member = getattr(cls, key)
        if key.startswith("_") or key in INTERNAL or not member.__doc__:
            continue
        if inspect.isfunction(member) and not member.__module__.startswith(nae.__name__):
            # Cirq's metaclass fills these in, in no fixed order.
            continue
        if inspect.isfunction(member) or inspect.ismethod(member):
            methods += [f"#### `{call(f'{name}.{key}', member)}`", *described(member)]
        elif not inspect.ismemberdescriptor(member):
            properties.append(f"| `{key}` | {one_line(member.__doc__)} |")
    if properties:
        yield "\n".join(["| Property | Meaning |", "|---|---|", *properties])
    yield from methods


def page():
    blocks = [OPENING.strip()]
    for title, names in SECTIONS.items():
        blocks.append(f"## {title}")
        for name in names.split():
            thing = getattr(nae.theory if "." in name else nae, name.removeprefix("theory."))
            blocks.append(f"### {name}")
            if name not in NOT_BUILT_BY_HAND:
                blocks.append(f"`{call(name, thing)}`")
            blocks += described(thing)
            if thing is nae.Result:
                blocks += list(described(thing.__base__))[1:]
            if inspect.isclass(thing):
                blocks += members(name, thing)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
