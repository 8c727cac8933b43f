"""Run by test_distribute.py in two processes: prints what both drew for three seeds, as JSON."""

import json
import sys

import torch
from sionna.phy import config
from torch import distributed

from sionna_uav import TESR, random_topology

store, rank = sys.argv[1:]
distributed.init_process_group("gloo", f"file://{store}", rank=int(rank), world_size=2)
model = TESR(k_factor_db=0)


def seeded(seed):
    config.seed = seed
    model.set_topology(**random_topology(4))
    own = model(4, 1, 1e3)[0].sum(5).real.flatten()
    both = [torch.empty_like(own) for _ in range(2)]
    distributed.all_gather(both, own)
    return torch.stack(both).tolist()


print(json.dumps([seeded(seed) for seed in (1, 1, 2)]))
distributed.destroy_process_group()
