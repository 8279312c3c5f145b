"""Raise one transaction's willingness to pay, and draw what it gets and what it is charged."""

import matplotlib.pyplot as plt
import numpy as np

import pypsa_gtsp as gtsp

bids = np.linspace(4, 14, 101)
sweep = gtsp.examples.ieee14().gtsp.sweep("Transaction", "T2", "price", bids)
trade = sweep.transactions.to_dataset().sel(name="T2").squeeze("snapshot")
marginal = bids[(trade.p > 1e-6) & (trade.curtailed > 1e-6)]
print(f"T2 sets its own price difference for bids from {marginal[0]:.1f} to {marginal[-1]:.1f}.")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
left.plot(bids, trade.p)
left.set(title="T2 from bus 2 to bus 7: schedule", ylabel="MW")
right.plot(bids, trade.price_difference, label="price difference")
right.plot(bids, bids, ":", color="grey", label="willingness to pay")
right.set(title="Price at bus 7 less price at bus 2", ylabel="currency/MWh")
right.legend()
for panel in (left, right):
    panel.axvspan(marginal[0], marginal[-1], color="grey", alpha=0.12, linewidth=0)
    panel.set_xlabel("willingness to pay (currency/MWh)")
figure.savefig("willingness_to_pay.png", dpi=80)
