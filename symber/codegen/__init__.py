"""The intermediate representation (IR) of kernels, its printers and the C compiler driver."""
