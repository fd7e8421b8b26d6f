"""The keys of a city file."""

from collections.abc import Iterator

from heatpilot.adapters.sitefile.keys import keys_of
from heatpilot.adapters.sitefile.problems import ForToml
from heatpilot.model.city.city import CityFile
from heatpilot.model.city.tables import Item, Split
from heatpilot.model.site.data_column import DataColumn

from .schema import KeyTables
from .site_file import TOP_LEVEL, about, model_in, own_keys
from .text import doc, section


def page() -> Iterator[str]:
    schema = CityFile.model_json_schema(schema_generator=ForToml)
    held = {key: model_in(field.annotation) for key, field in keys_of(CityFile).items()}
    models = [model for model in (*held.values(), Split) if model and model is not DataColumn]
    titles = {model.__name__: doc(model).partition(": ")[0] for model in models}
    titles |= {"CityFile": "Top level", "Item": "Where it stands"}
    tables = KeyTables(schema["$defs"] | {"CityFile": schema, "Item": schema["$defs"]["CityStore"]}, titles)
    yield from section("Tables", level=2)
    yield from tables.of("CityFile", TOP_LEVEL, [key for key, model in held.items() if not model])
    placed = "Production, converters, trigeneration and stores take these keys."
    yield from tables.of("Item", placed, keys_of(Item))
    for model in models:
        yield from tables.of(model.__name__, about(model), own_keys(model, [Item]))
