"""Small SBML files, made by libSBML from formulas in its own syntax."""

import libsbml


def sbml(*parts, level=(3, 2)):
    """Each part adds one element to the model."""
    document = libsbml.SBMLDocument(*level)
    model = document.createModel()
    for part in (compartment("cell", 1), *parts):
        part(model)
    return libsbml.writeSBMLToString(document)


def _set(element, formula=None, **attributes):
    for key, value in attributes.items():
        getattr(element, f"set{key}")(value)
    if formula is not None:
        element.setMath(libsbml.parseL3Formula(formula))
    return element


def compartment(name, size, constant=True):
    return lambda model: _set(model.createCompartment(), Id=name, Size=size, Constant=constant, SpatialDimensions=3)


def species(name, concentration=None, **more):
    usual = {"Compartment": "cell", "HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False}
    start = {} if concentration is None else {"InitialConcentration": concentration}
    return lambda model: _set(model.createSpecies(), Id=name, **(usual | start | more))


def parameter(name, value=None, constant=False):
    given = {} if value is None else {"Value": value}
    return lambda model: _set(model.createParameter(), Id=name, Constant=constant, **given)


def function(name, formula):
    return lambda model: _set(model.createFunctionDefinition(), formula, Id=name)


def initially(name, formula):
    return lambda model: _set(model.createInitialAssignment(), formula, Symbol=name)


def rule(kind, name, formula):
    return lambda model: _set(getattr(model, f"create{kind}Rule")(), formula, **({"Variable": name} if name else {}))


def reaction(name, reactants, products, formula, fast=False, **local):
    def add(model):
        made = _set(model.createReaction(), Id=name, Reversible=False, Fast=fast)
        for create, counts in ((made.createReactant, reactants), (made.createProduct, products)):
            for each, count in counts.items():
                _set(create(), Species=each, Stoichiometry=count, Constant=True)
        if formula:
            law = _set(made.createKineticLaw(), formula)
            for key, value in local.items():
                _set(law.createLocalParameter() if model.getLevel() > 2 else law.createParameter(), Id=key, Value=value)

    return add


def event(name, trigger, delay=None, at_trigger=True, was_true=True, **assignments):
    def add(model):
        made = _set(model.createEvent(), Id=name, UseValuesFromTriggerTime=at_trigger)
        _set(made.createTrigger(), trigger, InitialValue=was_true, Persistent=True)
        if delay:
            _set(made.createDelay(), delay)
        for variable, formula in assignments.items():
            _set(made.createEventAssignment(), formula, Variable=variable)

    return add
