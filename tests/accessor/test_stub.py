"""The type stub, which is made from the steps' source, agrees with the steps as they run."""

import ast
import inspect

import build_stub
from unecho.accessor.methods import Accessor
from unecho.methods import all_steps


def test_the_stub_has_every_step_with_its_parameters_and_their_text():
    text, made = build_stub.stub_text(), {}
    exec(text, made)
    stubs = {name: f for name, f in vars(made["StepMethods"]).items() if name[0] != "_"}
    assert stubs.keys() == all_steps().keys() - {"apply"}
    for name, stub in stubs.items():
        method = getattr(Accessor, name)
        found, real = (dict(inspect.signature(f).parameters) for f in (stub, method))
        assert found.keys() == real.keys(), name
        for key in found.keys() - {"self"}:
            assert found[key].kind == real[key].kind, (name, key)
            assert found[key].default in (real[key].default, ...), (name, key)
        assert sorted(stub.__doc__.split()) == sorted(method.__doc__.split()), name
    [methods] = [node for node in ast.parse(text).body if isinstance(node, ast.ClassDef)]
    [bandpass] = [method for method in methods.body if method.name == "bandpass"]
    assert ast.unparse(bandpass.args.args[1]) == "frequencies: Sequence[float] | NDArray[Any]"
