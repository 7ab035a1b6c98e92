"""One reader for each file format, and what the readers share.

MNE reads FIF, EEGLAB and MEF. neo parses the headers of Plexon, TDT, Neuralynx and SpikeGLX. SciPy reads
MATLAB 4, h5py MATLAB 7.3, and openpyxl workbooks. The other readers are our own, because:

- neo refuses Intan, Open Ephys and NSx files that are cut off, and an Intan file with a gap. It hides the
  gaps of a binary Open Ephys file, and drops the last sample of NSx 2.1. Neither it nor MNE reads NFx.
- SciPy refuses a MATLAB 5 to 7 file that is cut off, and its memory grows 2.3 times in the benchmark
  `file_memory`.
- edfio and pyxdf keep the file in memory.
"""
