"""A model as a ``torch.nn.Module``: devices, copies, compiling and workers."""

import copy
import pickle

import numpy as np
import pytest
from sionna.phy import channel, config
from tools import EVERY_MODEL, SKEW, STATIONS, UAVS, gap, omni, panels, seeded

from sionna_uav import (
    TESR,
    TR36777,
    ElevationAware,
    ElevationAwareChannel,
    FreeSpace,
    LargeScaleLaw,
    NonStationary,
    Pattern,
    TR36777Channel,
    Trajectory,
    TwoCylinder,
    cir_to_ofdm_channel,
    random_topology,
    stats,
    theory,
)

torch = pytest.importorskip("torch")
checkpoint = pytest.importorskip("torch.utils.checkpoint").checkpoint
pytestmark = pytest.mark.filterwarnings("ignore:.*outside its range")

ROUTE = Trajectory.circle([0, 0, 40], 100, 10, duration=2)
NO_FLIGHT = ElevationAwareChannel, TR36777Channel


def full(kind, **more):
    model = kind(2e9, *panels(), large_scale=TR36777(), spatial_consistency=True, **more)
    model.set_topology(UAVS, STATIONS, uav_velocities=[5, 1, 0])
    return model


@pytest.mark.parametrize("kind", EVERY_MODEL)
def test_it_follows_sionnas_configuration(kind, monkeypatch):
    model = kind()
    assert isinstance(model, channel.ChannelModel) and model.device == "cpu"
    first, again = (seeded(model, 2, 3, 1e3)[0] for _ in range(2))
    assert torch.equal(first, again) and not torch.equal(first, model(2, 3, 1e3)[0])
    monkeypatch.setattr(config, "precision", "double")
    for double in (kind(), model.to(torch.float64)):
        a, tau = seeded(double, 2, 3, 1e3)
        assert (a.dtype, tau.dtype) == (torch.complex128, torch.float64)
        assert gap(first, a) < 1e-4


def test_a_cast_does_not_round_the_positions():
    model = TESR(28e9)
    model.set_topology([9000.123456, 0, 300], [0, 0, 10])
    before = model.draw(1, 1, 1.0, seed=1).a
    assert torch.equal(model.float().half().draw(1, 1, 1.0, seed=1).a, before)


@pytest.mark.parametrize("kind", EVERY_MODEL)
def test_nothing_is_made_on_the_default_device(kind):
    """On the meta device, a tensor made without our naming its place has no values."""
    expected = full(kind).draw(2, 6, 14e3, seed=1).a
    arrays = panels()
    with torch.device("meta"):
        model = kind(2e9, *arrays, large_scale=TR36777(), spatial_consistency=True, device="cpu")
        model.set_topology(**random_topology(2))
        model(2, 1, 1.0)
        model.set_topology(UAVS, STATIONS, uav_velocities=[5, 1, 0])
        draw = model.draw(2, 6, 14e3, seed=1)
        cir_to_ofdm_channel([0, 1e4], draw.a, draw.tau, True)
        if kind not in NO_FLIGHT:
            flight = model.fly(ROUTE, [0, 0, 25])
            assert flight(1, 6, 1e6)[0].isfinite().all() and flight.rays(1).gain.isfinite().all()
    assert torch.equal(draw.a, expected)


@pytest.mark.parametrize("kind", [kind for kind in EVERY_MODEL if kind is not NonStationary])
def test_everything_follows_the_model_to_another_device(kind):
    """The meta device stands in for a GPU. Births and deaths need values, which it lacks."""
    model = torch.nn.ModuleList([full(kind)]).to("meta")[0]
    assert model.device == "meta"
    with OneDevice():
        draw = model.draw(2, 3, 1e3)
        model.set_topology(ut_loc=[50, 0, 50], ut_velocities=[0, 0, 0])
        results = [draw.a, draw.tau, *draw.links, *model(1, 1, 1.0)]
    assert {x.device.type for x in results} == {"meta"}


def test_a_wrapped_topology_needs_no_values():
    inner = TESR(los=False, num_rays=2)
    model = ElevationAwareChannel(scattering=inner).to("meta")
    inner.set_topology([90, 0, 15], [0, 0, 10])
    assert model(1, 1, 1.0)[0].is_meta


class OneDevice(torch.overrides.TorchFunctionMode):
    """Refuses operands on two devices, as a GPU would. The meta device lets some pass."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        operands = filter(torch.is_tensor, torch.utils._pytree.tree_leaves([args, kwargs]))
        assert len({x.device for x in operands if x.ndim}) < 2, function
        return function(*args, **kwargs or {})


def test_a_flight_follows_too():
    flight = full(TESR).fly(ROUTE, [0, 0, 25]).to("meta")
    with OneDevice():
        results = [*flight.cir([0, 1]), *flight.links([0, 1]), *flight.rays(1)]
    assert {x.device.type for x in results} == {"meta"}


@pytest.mark.parametrize("kind", [TESR, NonStationary])
def test_a_flight_follows_a_cast(kind):
    cast = full(kind).fly(ROUTE, [0, 0, 25], seed=1).to(torch.float64)
    born = full(kind, precision="double").fly(ROUTE, [0, 0, 25], seed=1)
    for ours, theirs in zip(cast(1, 6, 1e6), born(1, 6, 1e6), strict=True):
        assert ours.dtype == theirs.dtype and gap(ours, theirs) < 1e-9


def test_apples_gpu_is_refused():
    with pytest.raises(ValueError, match="no float64"):
        TESR(device="mps")


@pytest.mark.parametrize("kind", EVERY_MODEL)
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_copies(kind, duplicate):
    model = full(kind)
    model.set_topology(torch.tensor(UAVS, dtype=torch.float64, requires_grad=True), STATIONS)
    expected = model.draw(2, 3, 1e3, seed=1).a
    twin = duplicate(model)
    model.set_topology(**SKEW)
    assert torch.equal(twin.draw(2, 3, 1e3, seed=1).a, expected)
    if kind not in NO_FLIGHT:
        flight = model.fly(ROUTE, [0, 0, 25])
        flight.seek(1)
        assert torch.equal(duplicate(flight)(1, 3, 1e3)[0], flight(1, 3, 1e3)[0])


def test_a_laws_parameters_are_the_models():
    exponent = torch.nn.Parameter(torch.tensor(2.0))
    model = TESR(large_scale=ElevationAware(path_loss_exponent=exponent))
    model.set_topology([100, 0, 10], [0, 0, 10])
    assert list(model.parameters()) == [exponent]
    for _ in range(2):
        model.draw(1, 1, 1.0).links.path_loss_db.sum().backward()
    assert exponent.grad == pytest.approx(2 * 20)
    # What is only looked at needs no detaching by the user.
    assert stats.rms_delay_spread(*model(9, 1, 1.0)) > 0 < theory.rms_delay_spread(model)


@pytest.mark.parametrize("assign", [False, True])
def test_a_loaded_state_reaches_the_law(assign):
    first, second = (
        TESR(large_scale=ElevationAware(path_loss_exponent=torch.nn.Parameter(torch.tensor(x))))
        for x in (2.0, 3.0)
    )
    first.load_state_dict(second.state_dict(), assign=assign)
    assert torch.equal(*(x.draw(1, 1, 1.0, seed=1).a for x in (first, second)))


def test_gradients_reach_what_a_later_topology_keeps():
    model = TESR(large_scale=TR36777())
    mast, root = (torch.tensor(x, requires_grad=True) for x in ([0.0, 0, 25], [20.0, 1, 9]))
    gradients = []
    for more in ({"bs_loc": mast}, {}):
        # The first backward pass frees the history of the first square.
        model.set_topology(ut_loc=root.square(), **more)
        loss = model.draw(1, 1, 1.0, seed=1).links.path_loss_db.sum()
        gradients.append(torch.autograd.grad(loss, [mast, root])[0])
    assert gradients[0][0] < 0 and torch.equal(*gradients)


def test_models_and_routes_can_be_made_inside_compiled_code():
    def fly(scale):
        route = Trajectory.line([90, 0, 40], [99, 0, 40], 9).mounted([0, 0.1, 0])
        model = TESR(large_scale=TR36777(), uav_pattern=Pattern.dipole(), num_rays=2)
        return model.fly(route, [0, 0, 25], seed=1).cir([0.5])[0].abs() * scale

    torch.compiler.reset()
    assert torch.equal(torch.compile(fly, backend="eager")(torch.ones(())), fly(torch.ones(())))


def test_what_is_kept_from_inference_mode_can_be_trained_with():
    model = TwoCylinder(uav_radius=5.5)
    with torch.inference_mode():
        model(1, 1, 1.0)
    place = torch.tensor([90.0, 0, 40], requires_grad=True)
    model.set_topology(place, [0, 0, 5])
    model(1, 1, 1.0)[0].abs().sum().backward()
    assert place.grad.abs().sum() > 0


@pytest.mark.parametrize(
    ("kind", "backend"),
    [
        *((kind, "aot_eager") for kind in EVERY_MODEL),
        pytest.param(TESR, "inductor", marks=pytest.mark.slow),
    ],
)
def test_compiled_calls_draw_afresh_and_do_not_recompile(kind, backend):
    model = kind(2e9, None, omni(1, 2))
    model.set_topology(**SKEW)

    def power(place):
        model.set_topology(ut_loc=place * 2)
        return torch.view_as_real(model(3, 2, 1e3)[0]).square().sum((-1, -2, -3))

    torch.compiler.reset()
    compiled = torch.compile(power, backend=backend)
    places = [torch.tensor(x, requires_grad=True) for x in ([90.0, 0, 40], [0, 70.0, 30])]
    first = seeded(compiled, places[0])
    with torch.compiler.set_stance("fail_on_recompile"):
        assert not torch.allclose(compiled(places[0]), first, rtol=1e-5, atol=0)
        model.set_topology(bs_loc=[5, 5, 25])
        ours = seeded(compiled, places[1])
    eager = seeded(power, places[1])
    assert gap(ours, eager) < 1e-5
    assert gap(*(torch.autograd.grad(x.sum(), places[1])[0] for x in (ours, eager))) < 1e-3


class Draws(torch.utils.data.Dataset):
    def __init__(self):
        self.model = ElevationAwareChannel()

    def __len__(self):
        return 2

    def __getitem__(self, index):
        return self.model(1, 1, 1.0)[0].sum()


def test_a_loaders_workers_draw_differently_in_every_epoch():
    loader = torch.utils.data.DataLoader(Draws(), num_workers=2)
    first, again = (seeded(lambda: torch.cat([*loader, *loader])) for _ in range(2))
    assert len(np.unique(first)) == 4 and torch.equal(first, again)


@pytest.mark.slow
def test_spawned_workers_repeat_with_the_seed():
    draws = torch.utils.data.DataLoader(
        range(2), num_workers=1, multiprocessing_context="spawn", collate_fn=drop
    )
    first, again = (seeded(lambda: torch.cat(list(draws))) for _ in range(2))
    assert torch.equal(first, again) and not torch.equal(*first)


def drop(batch):
    return random_topology(len(batch))["uav_loc"]


class Slopes(LargeScaleLaw):
    def __init__(self, level):
        self.weights = torch.nn.Parameter(torch.tensor([level, 0.1, 0.1], dtype=torch.float64))

    def _path_loss_db(self, link, carrier_frequency):
        return (link.uav_loc * self.weights).sum(-1)

    def _los_probability(self, link):
        return torch.sigmoid(self._path_loss_db(link, None))


def path_loss(model):
    model.set_topology([100, 0, 10], [0, 0, 10])
    return model.draw(1, 1, 1.0).links.path_loss_db


def test_a_users_law_goes_to_the_models_device():
    for model in (
        TESR(large_scale=Slopes(0.5)).to("meta"),
        TESR(large_scale=Slopes(0.5)).to("meta").to_empty(device="cpu").to("meta"),
    ):
        with OneDevice():
            assert model(1, 1, 1.0)[0].is_meta and path_loss(model).is_meta
            assert model.large_scale.path_loss_db([9, 0, 9], [0, 0, 1], 2e9).is_meta


def test_a_frequency_response_is_where_the_channel_is():
    a, tau = TESR().to("meta")(1, 1, 1.0)
    with OneDevice():
        assert cir_to_ofdm_channel(torch.zeros(4), a, tau).is_meta


def test_a_model_that_was_emptied_loads_into_its_law():
    model = TESR(large_scale=Slopes(0.5)).to("meta").to_empty(device="cpu")
    model.load_state_dict(TESR(large_scale=Slopes(0.7)).state_dict())
    assert list(model.parameters()) == [model.large_scale.weights]
    assert path_loss(copy.deepcopy(model)).item() == pytest.approx(71)


def test_a_flights_older_state_loads():
    flight = TESR(large_scale=Slopes(0.5), num_rays=1).fly([100, 0, 10], [0, 0, 10])
    weights = Slopes(0.7).weights
    flight.load_state_dict({"_Slopes_weights": weights, "_model._Slopes_weights": weights})
    assert flight.links(0).path_loss_db.item() == pytest.approx(71)


def test_a_functional_call_uses_the_replacement():
    model, weights = TESR(large_scale=Slopes(0.5)), Slopes(0.7).weights
    before = path_loss(model)
    a, _ = seeded(torch.func.functional_call, model, {"_Slopes_weights": weights}, (1, 1, 1.0))
    assert gap(10 * a, seeded(model, 1, 1, 1.0)[0]) < 1e-5 and path_loss(model) == before
    assert torch.autograd.grad(a.abs().sum(), weights)[0][0] < 0


@pytest.mark.parametrize("reentrant", [False, True])
def test_a_checkpoint_needs_a_seed(reentrant):
    model = TESR(large_scale=FreeSpace())

    def gradient(seed, through=lambda function, x, **_: function(x)):
        def power(place):
            model.set_topology(place, [0, 0, 10])
            return model.draw(2, 1, 1.0, seed=seed).a.abs().square().sum()

        place = torch.tensor([90.0, 0, 40], requires_grad=True)
        through(power, place, use_reentrant=reentrant).backward()
        return place.grad

    assert gap(gradient(3, checkpoint), gradient(3)) < 1e-6
    with pytest.warns(UserWarning, match=r"gradients are wrong.*seed="):
        gradient(None, checkpoint)
