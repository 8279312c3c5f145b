"""Draw the value and the margin of new generation and of transfer capability against their size."""

import matplotlib.pyplot as plt
import numpy as np

import pypsa_gtsp as gtsp

n = gtsp.examples.ieee14()
curves = {
    "Generation at bus 4, at a price of 10": n.gtsp.value_generation("4", np.linspace(0, 2000, 81), 10),
    "Transfer from bus 2 to bus 4": n.gtsp.value_transfer("2", "4", np.linspace(0, 600, 81)),
}

figure, axes = plt.subplots(2, 2, figsize=(9, 5), layout="constrained", sharex="col")
for (top, bottom), (title, curve) in zip(axes.T, curves.items(), strict=True):
    most, size = curve.saturation_value.item(), curve.saturation_mw.item()
    print(f"{title}: worth at most {most:.2f}, from {size:.1f} MW on.")
    top.plot(curve.mw, curve.value, label="value")
    top.fill_between(curve.mw, curve.lower_bound, curve.upper_bound, alpha=0.15, label="between its bounds")
    top.set(title=title, ylabel="value (currency)", ylim=(0, 1.4 * most))
    bottom.plot(curve.mw, curve.margin)
    bottom.set(xlabel="size (MW)", ylabel="margin (currency/MW)")
    for panel in (top, bottom):
        panel.axvline(size, linestyle=":", color="grey", label="saturation")
axes[0, 0].legend(loc="upper left", fontsize="small")
figure.savefig("value_against_size.png", dpi=80)
