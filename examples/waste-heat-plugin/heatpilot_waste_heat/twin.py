from heatpilot.simulators.twins.base import TWINS
from heatpilot.simulators.twins.producer import ProducerTwin


@TWINS.register("waste_heat")
class WasteHeatTwin(ProducerTwin):
    """It behaves as any producer does."""
