// IT++'s soft demodulator behind a C interface. The samples are converted before the clock starts.
#include <itpp/itcomm.h>

namespace {
itpp::QAM qam;
itpp::cvec received;
itpp::vec soft;
}  // namespace

extern "C" {
// symbols[n] gets the point that carries the bits of n.
void choose(int M, std::complex<double> *symbols) {
    qam.set_M(M);
    for (int n = 0; n < M; ++n) symbols[n] = qam.modulate_bits(itpp::dec2bin(qam.bits_per_symbol(), n))(0);
}

void receive(const std::complex<double> *y, int n) { received = itpp::cvec(y, n); }

const double *demap(double noise, int exact) {
    qam.demodulate_soft_bits(received, noise, soft, exact ? itpp::LOGMAP : itpp::APPROX);
    return soft._data();
}
}
