"""Our models beside Florence as Sionna RT traces it, at the same positions and in the same states.

The "Alternatives" are those of 3GPP TR 36.777, from TR36777Channel.
The fitted models have seen half of the ground ends, and are scored on the other half. No other
model has seen Florence. The scene is from OpenStreetMap, © OpenStreetMap contributors (ODbL).
"""

import argparse
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import ks_2samp
from sionna.phy import config, mapping, mimo
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import sionna_uav as su
from sionna_uav.extend import xp

CARRIER, WAVELENGTH = 2e9, 299792458 / 2e9
ELEMENTS = np.outer(np.arange(4) - 1.5, [0, WAVELENGTH / 2, 0])
FREQUENCIES = np.linspace(-10e6, 10e6, 64)
LAWS = {"street": "UMi-AV", "rooftop": "UMa-AV"}
SPREADS = ["Azimuth spread, UAV", "Elevation spread, UAV"]
SPREADS += ["Azimuth spread, station", "Elevation spread, station"]
LABELS = ["Loss (dB)", "Delay spread (ns)", *(f"{name} (°)" for name in SPREADS)]
DRAWN = {
    "Traced": "k",
    "SiteChannel": "C0",
    "TESR": "C1",
    "Alternative 1": "C2",
    "Alternative 3": "C3",
    "TESR, fitted": "C4",
    "NonStationary, fitted": "C9",
}
STATES = {"LoS": True, "NLoS": False}
ENOUGH_LINKS = 50


def models(ground):
    link, law = (CARRIER, ELEMENTS, ELEMENTS), {"large_scale": su.TR36777(LAWS[ground])}
    return {
        "SiteChannel": su.SiteChannel(*link, site=ground),
        "TESR": su.TESR(*link, **law),
        "NonStationary": su.NonStationary(*link, **law),
        "TwoCylinder": su.TwoCylinder(*link, **law),
        "Alternative 1": su.TR36777Channel(*link, alternative=1, **law),
        "Alternative 3": su.TR36777Channel(*link, alternative=3, **law),
    }


def statistics(links):
    return [links.path_loss_db, links.delay_spread * 1e9, *np.degrees(links.angle_spreads)]


def traced_response(links):
    """``[links, frequencies, station, UAV]``: the sum over the traced rays."""

    def steering(azimuth, elevation):
        along_y = np.sin(azimuth) * np.cos(elevation)
        return np.exp(2j * np.pi / WAVELENGTH * along_y[..., None] * ELEMENTS[:, 1])

    station = steering(links.ground_azimuth, links.ground_elevation) * links.gain[..., None]
    uav = steering(links.uav_azimuth, links.uav_elevation)
    turn = np.exp(-2j * np.pi * links.delay[..., None] * FREQUENCIES)
    return np.einsum("lrf,lrg,lru->lfgu", turn, station, uav, optimize=True)


def model_response(model):
    a, tau, _ = model.draw(None, 1, 1.0, seed=1)
    h = xp.to_numpy(su.cir_to_ofdm_channel(FREQUENCIES, a, tau))
    return h[:, 0, :, 0, :, 0].transpose(0, 3, 1, 2)


def capacity(h, snr=10.0):
    """Bit/s/Hz of each link, with equal power on the four antennas."""
    gram = np.eye(4) + snr / 4 * h @ h.conj().swapaxes(-1, -2)
    return np.log2(np.linalg.det(gram).real).mean(1)


def block_error_rates(h, snr_db):
    """One codeword a link: rate ½ and QPSK, on two streams from the UAV's outer elements."""
    encoder = LDPC5GEncoder(2 * len(FREQUENCIES), 4 * len(FREQUENCIES))
    decoder = LDPC5GDecoder(encoder, num_iter=10, cn_update="minsum")
    demapper, rng = mapping.Demapper("maxlog", "qam", 2), np.random.default_rng(1)
    bits = rng.integers(0, 2, (len(h), encoder.k))
    x = xp.to_numpy(mapping.Mapper("qam", 2)(encoder(xp.asarray(bits, dtype=xp.float32))))
    h = h[..., [0, 3]] / np.sqrt(2)
    signal = (h @ x.reshape(len(h), -1, 2, 1))[..., 0]
    noise = rng.normal(size=(*signal.shape, 2)) @ [1, 1j] / np.sqrt(2)
    rates = []
    for level in 10 ** (snr_db / 20):
        inputs = level * signal + noise, level * h, np.eye(4) + np.zeros([*h.shape[:2], 1, 1])
        found = mimo.lmmse_equalizer(*(xp.asarray(x, dtype=xp.complex64) for x in inputs))
        decoded = decoder(demapper(*(xp.reshape(x, [len(h), -1]) for x in found)))
        rates.append((xp.to_numpy(decoded) != bits).any(1).mean())
    return np.array(rates)


def place(model, links):
    with warnings.catch_warnings():
        # Some models are outside their range here, which is what the comparison shows.
        warnings.filterwarnings("ignore", ".*(outside its range|of your ring_delays)")
        ends = links.uav_loc[:, None], links.ground_loc[:, None]
        model.set_topology(*ends, los=links.los[:, None, None])


def drawn_at(model, traced):
    """The model's rays and its frequency response, at the traced positions and in their states."""
    place(model, traced)
    return su.Multipath.from_model(model, None, seed=1), model_response(model)


def evaluate(links, h, snr_db):
    """Six statistics, capacities and error rates."""
    # Each link has unit mean power, or else the loss would hide everything else.
    h = h * 10 ** (links.path_loss_db / 20)[:, None, None, None]
    return [*statistics(links), capacity(h), block_error_rates(h, snr_db)]


def gap(first, second):
    return ks_2samp(first, second, method="asymp", nan_policy="omit").statistic


def compare(ground, traced, snr_db, count):
    """The trace, and the first ``count`` models."""
    results = {"Traced": evaluate(traced, traced_response(traced), snr_db)}
    for name, model in list(models(ground).items())[:count]:
        results[name] = evaluate(*drawn_at(model, traced), snr_db)
    return results


def compare_fitted(ground, traced, snr_db, quick):
    """The odd ground ends, and the models after a fit to each state of the even ones."""
    ends = np.unique(traced.ground_loc, axis=0, return_inverse=True)[1].ravel()
    even = ends % 2 == 0
    states = {k: x for k, x in STATES.items() if (even & (traced.los == x)).sum() >= ENOUGH_LINKS}
    if not states:
        return {}
    unseen = traced[~even & np.isin(traced.los, list(states.values()))]
    results = {"Unseen half": evaluate(unseen, traced_response(unseen), snr_db)}
    print(f"\n{ground}: gaps on the unseen half, in delay spread, the four angle spreads and K")
    halves = {
        k: (traced[even & (traced.los == x)], unseen[unseen.los == x]) for k, x in states.items()
    }
    for state, (seen, other) in halves.items():
        report_gaps(f"{state}, the fitted half", seen, other)
    # The other half is the score, so the fit need not hold out any links itself.
    options = {"held_out": 0} | ({"max_trials": 20, "progress": False} if quick else {})
    for name in ["TESR"] if quick else ["TESR", "NonStationary"]:
        parts = []
        for state, (seen, other) in halves.items():
            model = su.fit_fading(models(ground)[name], seen, **options).model
            parts.append(drawn_at(model, other))
            # Five draws of each link leave little of the model's own chance in the gaps.
            place(model, other[np.tile(np.arange(len(other)), 5)])
            report_gaps(f"{state}, {name}", su.Multipath.from_model(model, None, seed=2), other)
        links, responses = zip(*parts, strict=True)
        joined = su.Multipath.concatenate(links), np.concatenate(responses)
        results[f"{name}, fitted"] = evaluate(*joined, snr_db)
    return results


def report_gaps(label, drawn, unseen):
    pairs = list(zip(statistics(drawn), statistics(unseen), strict=True))[1:]
    if unseen.los.all():
        pairs.append((drawn.k_factor_db, unseen.k_factor_db))
    print(f"{label:<26}{len(unseen):>4} links" + "".join(f"{gap(*x):>7.2f}" for x in pairs))


def report(ground, tables, snr_db):
    """Each table's gaps are from its first row."""
    print(f"\n{ground}: the largest gap between distributions; capacity; block error rate")
    heads = ["loss", "delay", "UAV az", "UAV el", "st. az", "st. el", "10%", "50%", "90%"]
    print(" " * 22 + "".join(f"{x:>7}" for x in heads + [f"{x:g} dB" for x in snr_db]))
    for results in tables:
        for name, (*values, capacities, rates) in results.items():
            cells = list(map(gap, values, next(iter(results.values()))))
            cells += [*np.percentile(capacities, [10, 50, 90]), *rates]
            print(f"{name:<22}" + "".join(f"{x:>7.2f}" for x in cells))


def draw(figure, ground, results, snr_db):
    axes = figure.subplots(2, 4).ravel()
    figure.suptitle(f"Florence, {ground}", fontweight="bold")
    for name in filter(results.get, DRAWN):
        *values, rates = results[name]
        style = {"color": DRAWN[name], "label": name, "linewidth": 2.5 if name == "Traced" else 1.5}
        for ax, x in zip(axes, values, strict=False):
            ax.ecdf(x, **style)
        axes[-1].plot(snr_db, rates, **style)
    for ax, label in zip(axes, [*LABELS, "4 × 4 capacity (bit/s/Hz)", "SNR (dB)"], strict=True):
        ax.set(xlabel=label, ylim=(0, 1))
        ax.grid(alpha=0.3)
        if "spread" in label:
            ax.set(xscale="log", xlim=(0.3, 1000) if "ns" in label else (0.03, 150))
    axes[0].set_ylabel("Share of links")
    axes[-1].set_ylabel("Block error rate")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=7)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="SiteChannel and a short fit only")
    parser.add_argument(
        "--traces", type=Path, default=".", help="the folder that keeps the traces between runs"
    )
    parser.add_argument("--output", default="traced_city.png", metavar="FILE")
    args = parser.parse_args(argv)
    config.seed = 1
    snr_db = np.array([0.0, 20.0]) if args.quick else np.arange(-4.0, 21, 4)
    figures = plt.figure(figsize=(11, 9), layout="constrained").subfigures(2)
    for figure, ground in zip(figures, LAWS, strict=True):
        if not (path := args.traces / f"florence-{ground}-2.h5").exists():
            start, count = time.perf_counter(), 32 if args.quick else 1200
            su.Multipath.trace("florence", CARRIER, ground=ground, num_links=count).save(path)
            print(f"Tracing took {(time.perf_counter() - start) / count:.3f} s a link")
        traced = su.Multipath.load(path)
        traced = traced[np.isfinite(traced.path_loss_db)]
        results = compare(ground, traced, snr_db, 1 if args.quick else None)
        fitted = compare_fitted(ground, traced, snr_db, args.quick)
        report(ground, [results, fitted], snr_db)
        draw(figure, ground, results | fitted, snr_db)
    plt.savefig(args.output, dpi=90)
    print(f"\nSaved {args.output}")


if __name__ == "__main__":
    main()
