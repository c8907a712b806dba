"""Opening an SBML file, and refusing by name what no scenario can hold."""

import re
from typing import Any, NoReturn
from xml.parsers import expat

from abm_epi.errors import InputError, UnsupportedError
from abm_epi.extras import require

libsbml = require("libsbml", "sbml")
_DEEPEST = 200
_DRAWINGS = ("layout", "render")


def refuse(feature: str, element: Any) -> NoReturn:
    """Name something that cannot be imported, and its line."""
    raise UnsupportedError(f"{feature} (line {element.getLine()}) cannot be imported. Rewrite the model without it.")


def open_document(content: str) -> Any:
    """Parse and check a file's text. Its model lives only as long as the document does."""
    declaration = re.match(r"\s*<\?xml[^>]*\?>", content)
    if declaration:
        # The text is decoded by now, whatever it declares. Its lines keep their numbers.
        content = "\n" * declaration[0].count("\n") + content[declaration.end() :]
    content = f'<?xml version="1.0" encoding="UTF-8"?>{content}'
    _check_xml(content)
    document = libsbml.readSBMLFromString(content)
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not _is_about_a_drawing(error):
            # libSBML states the rule first, and what broke it last.
            lines = error.getMessage().strip().splitlines() or [""]
            message = f"{error.getShortMessage()}. {lines[-1].strip()[:300]}"
            raise InputError(f"not valid SBML, on line {error.getLine()}: {message}")
    if document.getModel() is None:
        raise InputError("this SBML file has no model.")
    _check_packages(document)
    _check_features(document.getModel())
    return document


def _is_about_a_drawing(error: Any) -> bool:
    """Tell whether a fault has no bearing on the mathematics. COPASI has put Level 3 layouts in Level 2 files."""
    misplaced = (f"The L3 package '{package}" in error.getMessage() for package in _DRAWINGS)
    # libSBML 5.20 also reports the layouts' element as unknown.
    return error.getPackage() in _DRAWINGS or any(misplaced) or "Element 'listOfLayouts'" in error.getMessage()


def _check_xml(content: str) -> None:
    """Turn away what could exhaust libSBML's memory or stack, which no exception would report."""
    parser, depth = expat.ParserCreate(), [0]

    def step(by: int) -> None:
        depth[0] += by
        if depth[0] > _DEEPEST:
            raise InputError(f"line {parser.CurrentLineNumber} nests past the limit of {_DEEPEST}. Simplify it.")

    def doctype(*_: Any) -> None:
        raise InputError("SBML has no DOCTYPE. Remove it.")

    parser.StartElementHandler, parser.EndElementHandler = lambda *_: step(1), lambda *_: step(-1)
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        raise InputError(f"not valid XML: {error}. Export it again.") from None


def _check_packages(document: Any) -> None:
    """Refuse a package that is used. Antimony, for one, declares `comp` in files that hold none of it."""
    if document.getLevel() < 3:
        return
    declared = {document.getPlugin(k).getPackageName() for k in range(document.getNumPlugins())}
    suspects = declared - {*_DRAWINGS, "l3v2extendedmath", "groups"}
    for element in document.getListOfAllElements() if suspects else ():
        # A port only offers a name to other models.
        if element.getPackageName() in suspects and element.getElementName() not in ("port", "listOfPorts"):
            refuse(f"the SBML package {element.getPackageName()}", element)


def _check_features(model: Any) -> None:
    reactions = model.getListOfReactions()
    for feature, elements in (
        ("an algebraic rule", [rule for rule in model.getListOfRules() if rule.isAlgebraic()]),
        ("a constraint", model.getListOfConstraints()),
        ("a conversion factor", [e for e in (model, *model.getListOfSpecies()) if e.isSetConversionFactor()]),
        ("a fast reaction", [r for r in reactions if r.isSetFast() and r.getFast()]),
        ("a reaction with no kinetic law", [r for r in reactions if not r.isSetKineticLaw()]),
        ("an event with no trigger", [e for e in model.getListOfEvents() if not e.isSetTrigger()]),
    ):
        for element in elements:
            refuse(feature, element)
