# A 3-D survey from the boat's files to a stacked volume without multiples. To try it:
#   unecho synth datasets/boat_3d.yaml workflows/data/survey
#   unecho run workflows/marine_3d.yaml
# For your own survey, change the paths, which are relative to this file, and the size of the bins.
input:
  path: data/survey/*.sgy
  gather: shot
  navigation:
    path: data/survey/*.p190
    log: data/survey/observer.csv
steps:
  - edit_traces                       # mends spikes, and noisy, weak and reversed channels
  - srme                              # in 3-D, since there are several cables and sail lines
  # - select: {shot: [100, 120]}      # to try a few shots first
  - sort:
      gather: [inline, crossline]
      binning: {size: [12.5, 25]}
  - nmo:
      velocity: data/survey/velocity.csv
  - demultiple                        # Radon takes what is left, by its moveout
  - stack
  - write: out/marine_3d/stack.zarr
  - write: out/marine_3d/stack.sgy
report: out/marine_3d/report.html
