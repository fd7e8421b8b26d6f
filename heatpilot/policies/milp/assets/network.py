"""A network's supply pipes, by either of two models."""

from heatpilot.model.assets.network import Network
from heatpilot.policies.milp.block import FORMULATIONS, Block
from heatpilot.policies.milp.network_store import formulate_store
from heatpilot.policies.milp.network_transport import formulate_transport


@FORMULATIONS.register("network")
def formulate(asset: Network, block: Block) -> None:
    (formulate_store if asset.model == "store" else formulate_transport)(asset, block)
