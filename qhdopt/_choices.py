"""Names that users choose from. The command lists them without importing their code."""

# Each `method`, and the estimator that it stands for.
METHODS = {
    "qhd": "QHDSimulator",
    "meanfield": "MeanFieldQHD",
    "tensor": "TensorQHD",
    "semiclassical": "SemiclassicalQHD",
    "qaa": "QAA",
    "nagd": "NAGD",
    "sgd": "SGD",
    "dwave": "DWaveQHD",
    "braket": "BraketQHD",
}
FORMATS = ("lp", "mps", "qps", "nl", "qplib", "maxcut", "qubo", "boxqp", "npy", "npz")
