"""Our models beside Florence as Sionna RT traces it, at the same positions and in the same states.

The "Alternatives" are those of 3GPP TR 36.777, from TR36777Channel.
No model has seen Florence. The scene is from OpenStreetMap, © OpenStreetMap contributors (ODbL).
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
}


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


def compare(ground, traced, snr_db, count):
    """For the trace and the first ``count`` models: six statistics, capacities and error rates."""
    traced = traced[np.isfinite(traced.path_loss_db)]
    found = {"Traced": (traced, traced_response(traced))}
    with warnings.catch_warnings():
        # Some models are outside their range here, which is what the comparison shows.
        warnings.filterwarnings("ignore", ".*outside its range")
        for name, model in list(models(ground).items())[:count]:
            ends = traced.uav_loc[:, None], traced.ground_loc[:, None]
            model.set_topology(*ends, los=traced.los[:, None, None])
            links = su.Multipath.from_model(model, None, seed=1)
            found[name] = links, model_response(model)
    results = {}
    for name, (links, h) in found.items():
        # Each link has unit mean power, or else the loss would hide everything else.
        h = h * 10 ** (links.path_loss_db / 20)[:, None, None, None]
        results[name] = [*statistics(links), capacity(h), block_error_rates(h, snr_db)]
    return results


def report(ground, results, snr_db):
    print(f"\n{ground}: the largest gap between distributions; capacity; block error rate")
    heads = ["loss", "delay", "UAV az", "UAV el", "st. az", "st. el", "10%", "50%", "90%"]
    print(" " * 15 + "".join(f"{x:>7}" for x in heads + [f"{x:g} dB" for x in snr_db]))
    for name, (*values, capacities, rates) in results.items():
        pairs = zip(values, results["Traced"], strict=False)
        cells = [ks_2samp(*pair, method="asymp").statistic for pair in pairs]
        cells += [*np.percentile(capacities, [10, 50, 90]), *rates]
        print(f"{name:<15}" + "".join(f"{x:>7.2f}" for x in cells))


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
    axes[0].legend(fontsize="small", loc="lower right")


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few links, and SiteChannel alone")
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
        results = compare(ground, su.Multipath.load(path), snr_db, 1 if args.quick else None)
        report(ground, results, snr_db)
        draw(figure, ground, results, snr_db)
    plt.savefig(args.output, dpi=90)
    print(f"\nSaved {args.output}")


if __name__ == "__main__":
    main()
