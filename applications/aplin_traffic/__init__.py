"""Traffic equilibrium with fixed or elastic demand, to any accuracy, with a certified gap."""

from typing import TYPE_CHECKING

from aplin.shell import lazy_exports as _lazy_exports

if TYPE_CHECKING:
    from ._assign import assign as assign
    from ._io._read import read_demand as read_demand
    from ._io._read import read_network as read_network
    from ._model._demand import Demand as Demand
    from ._model._demand import VehicleClass as VehicleClass
    from ._model._forms import ConstantElasticityDemand as ConstantElasticityDemand
    from ._model._forms import CostCurve as CostCurve
    from ._model._forms import CustomDemand as CustomDemand
    from ._model._forms import ExponentialDemand as ExponentialDemand
    from ._model._forms import LinearDemand as LinearDemand
    from ._model._forms import PiecewiseDemand as PiecewiseDemand
    from ._model._network import Network as Network
    from ._result._equilibrium import Equilibrium as Equilibrium
    from ._verify import verify as verify

__getattr__, __dir__, __all__ = _lazy_exports(__name__)
