"""A network's supply pipes, and a link between two networks."""

import numpy as np

from heatpilot.model.assets.heat_link import HeatLink
from heatpilot.model.assets.network import Network
from heatpilot.model.quantities import Floats
from heatpilot.model.snapshot import Window
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.balances import intake_while_cool
from heatpilot.policies.milp.block import FORMULATIONS, Block
from heatpilot.policies.temperature.models import formulate_store, formulate_transport
from heatpilot.policies.temperature.pipes import formulate_pipes


@FORMULATIONS.register("network")
def formulate(asset: Network, block: Block) -> None:
    (formulate_store if asset.model == "store" else formulate_transport)(asset, block)


FORMULATIONS.register("pipe_network")(formulate_pipes)


@FORMULATIONS.register("heat_link")
def formulate_link(asset: HeatLink, block: Block) -> None:
    def flow_mw(window: Window, sign: int, free_mw: float) -> Floats:
        held_mw, free_mw = window.held(block.name), free_mw * asset.available_share(window.series)
        if held_mw is None:
            return np.full(block.steps, free_mw)
        return np.where(np.isnan(held_mw), free_mw, np.maximum(sign * held_mw, 0.0))

    forward_mw = block.sized(lambda w: flow_mw(w, 1, 0.0), lambda w: flow_mw(w, 1, asset.heat_mw))
    back_mw = block.sized(lambda w: flow_mw(w, -1, 0.0), lambda w: flow_mw(w, -1, asset.reverse_mw))
    block.penalise(penalties.TIE_BREAK, forward_mw + back_mw)
    block.heat_mw[asset.network] = forward_mw - back_mw
    block.heat_mw[asset.source] = back_mw - forward_mw / asset.efficiency
    block.intake_mw = lambda network, outlet_c: intake_while_cool(block, network, outlet_c)
