"""Generates random programs in Python, C and Octave, and runs them natively.

Each is a function of ``snr`` and ``M``, with constructs that are easy to misparse: integers, casts, macros, functions
that shadow the library's, indices, defaults, multiple outputs, complex values, comments and line continuations.
A program that runs and returns nothing has the value None.
"""

import cmath
import math
import subprocess
import types

SNR, INTEGER_SNR, POINT_COUNT = 2.37, 3, 8


class ProgramGenerator:
    POWER = "({})**{}"
    CONTINUATION = " \\\n        "
    LIBRARY = ("sqrt", "erfc", "exp", "log2", "Q")

    def __init__(self, rng):
        self.rng, self.names, self.functions, self.snr = rng, ["snr", "snr", "M"], list(self.LIBRARY), SNR

    def flip_coin(self, probability):
        return self.rng.random() < probability

    def draw_atom(self):
        return self.rng.choice([*self.names, *self.names, "1", "2", "3", "4", "0.5", "2.0", "1e1", "3."])

    def draw_special(self, depth):
        """Return a term that is specific to this language."""
        raise NotImplementedError

    def draw_term(self, depth=2):
        if depth == 0:
            return self.draw_atom()
        if self.flip_coin(0.12):
            return self.draw_special(depth - 1)
        a, b = self.draw_term(depth - 1), self.draw_term(self.rng.randrange(depth))
        forms = ["{} + {}", "{}+{}", "{} - {}", "{}*{}", "{}*{}", "{}/{}", "({})/({})", "({})*-({})", "-({}) + {}"]
        forms += [self.rng.choice(self.functions) + "({})*{}", "{}" + self.CONTINUATION + "+ {}"]
        return (
            self.POWER.format(a, self.rng.choice("23")) if self.flip_coin(0.08) else self.rng.choice(forms).format(a, b)
        )

    def draw_helper_body(self, names, depth=2):
        """Return the body of a helper function. It must not call Q, which may be the helper itself."""
        outer, self.names, self.functions = (self.names, self.functions), names, ["sqrt", "erfc"]
        term = self.draw_term(depth)
        self.names, self.functions = outer
        return term

    def draw_assignments(self, assignment):
        lines = []
        for _ in range(self.rng.randrange(4)):
            name = self.rng.choice("abk")
            lines.append(assignment(name, self.draw_term(self.rng.choice([0, 1, 2]))))
            self.names = [*self.names, name]
        return lines


class PythonGenerator(ProgramGenerator):
    def draw_special(self, depth):
        a, b = self.draw_term(depth), self.draw_atom()
        forms = [
            "int({})*{}",
            "float({})/{}",
            "({})//{}",
            "({}) % {}",
            "({}^{})",
            "math.log({}, 2)*{}",
            "pow({}, 2)/{}",
        ]
        forms += ["abs({})*{}", "-({})**2*{}", "2**-({})*{}", "math.asinh({})*{}", "math.cbrt({})*{}"]
        forms += ["abs(cmath.sqrt({}) + 1j)*{}", "abs(cmath.log(-({} + 0j)) + 1j)*{}", "abs(complex({})**0.5 + 1j)*{}"]
        forms += ["abs(cmath.atanh({}) + 1j)*{}", "abs(cmath.acosh({}) - 2j)*{}", "({0} if {1} > 1 else 2)"]
        return self.rng.choice(forms).format(a, b)

    def generate_text(self):
        lines, parameters = ["import math"], "snr, M"
        if self.flip_coin(0.3):
            lines += ["R = 3", "S = 4"] * self.flip_coin(0.7) or ["S = 4"]
            parameters += self.rng.choice([", R=0.5", ", R=1/4", ", R: float = 2"] * 3 + [", R=S"])
            self.names += ["R"] * 2
        if self.flip_coin(0.5):
            name, body = self.rng.choice(["Q", "h"]), self.draw_helper_body(["x", "x", "c"])
            forms = ["def {}(x, c=2):\n    return {}", "{} = lambda x, c=3: {}", "def {}(x, c=1): return {}"]
            forms += ["{} = math.erf", "from math import atan as {}"]
            lines.append(self.rng.choice(forms).format(name, body))
            self.functions += [name] * 6
        body = self.draw_assignments(lambda name, term: self.rng.choice(["{} = {}", "{}: int = {}"]).format(name, term))
        if self.flip_coin(0.2):
            body += [f"g = lambda x: x*{self.rng.choice(self.names)}", *self.draw_assignments("{} = {}".format)]
            self.functions += ["g"] * 3
        if self.flip_coin(0.3):
            body += [f"p[{self.rng.randrange(-1, 2)}] = {self.draw_term(1)}" for _ in range(2)]
            self.names += [f"p[{self.rng.randrange(2)}]"] * 2
        body += ['print("snr", snr)'] * self.flip_coin(0.02)
        start = self.rng.choices(["return ", "result = ", ""], [60, 1, 1])[0]
        body += [f"{start}snr*{self.draw_atom()} + {self.draw_term()}"] + ["- snr"] * self.flip_coin(0.05)
        lines += ["@staticmethod"] * self.flip_coin(0.02)
        comments = ["", "", "", "  # 1/2 % of // it", "\n    #====", "\n    # ====#", '\n    """a = 1"""', ";"]
        lines += [f"def ber({parameters}):", *(f"    {line}{self.rng.choice(comments)}" for line in body)]
        return "\n".join(lines)

    @staticmethod
    def run(programs, directory):
        values = []
        for text, snr in programs:
            names = {name: getattr(math, name) for name in ("sqrt", "erfc", "exp", "log2")}
            names |= {"Q": lambda x: math.erfc(x / math.sqrt(2)) / 2, "p": [math.nan] * 2, "cmath": cmath}
            names["print"] = lambda *arguments: None
            module = types.ModuleType("program")
            vars(module).update(names)
            try:
                # The test generated this text, so exec is safe.
                exec(text, vars(module))
                value = module.ber(snr, POINT_COUNT)
                values.append(None if value is None else float(value))
            except (ArithmeticError, ValueError, TypeError):
                values.append(math.nan)
        return values


class CGenerator(ProgramGenerator):
    POWER = "pow({}, {})"
    CONTINUATION = "\n      "

    def draw_special(self, depth):
        forms = ["(int)({})*{}", "(double)({})/{}", "(double){}/{}", "(int){}/{}", "fabs({})*{}", "abs({})*{}"]
        forms += ["{}/2.*{}", "{}*2u*{}", "{}*(M^2)*{}", "{}*(M % 3)*{}", "{}*010*{}", "{}/* 2 */*{}", "{}*(M/2)*{}"]
        forms += ["cbrt({})*{}", "asinh({})*{}", "acosh({})*{}", "atanh({})*{}", "({1} > 1 ? {0} : 2)"]
        forms += ["log1p({})*{}", "expm1({})*{}", "tanh({})*{}"]
        return self.rng.choice(forms).format(self.draw_term(depth), self.draw_atom())

    def format_assignment(self, name, term):
        if name in self.names:
            return f"{name} = {term};"
        declared = self.rng.choice(["double", "double", "double", "int", "long", "unsigned"])
        # In C, a declaration would shadow the name in its own initializer. The term does not use the name yet.
        return f"{declared} {name} = {term};" if self.flip_coin(0.7) else f"{declared} {name}; {name} = {term};"

    def generate_text(self):
        lines = []
        if self.flip_coin(0.3):
            lines.append(f"#define K {self.rng.choice(['2', '2.0', '1+1', '(M/2)', '3.0/2'])}")
            self.names += ["K"] * 2
        if self.flip_coin(0.5):
            name, body = self.rng.choice(["h", "h", "Q"]), self.draw_helper_body(["x"])
            c_types = self.rng.choices(["double", "double", "int"], k=2)
            macro = f"#define {name}(x) " + body.replace("\n", "\\\n")
            is_macro = name == "Q" or self.flip_coin(0.3)
            lines.append(macro if is_macro else f"static {c_types[0]} h({c_types[1]} x) {{ return {body}; }}")
            self.functions += [name] * 3
        body = self.draw_assignments(self.format_assignment)
        if self.flip_coin(0.3):
            body += [f"{self.rng.choice(['double', 'int'])} p[2];", *(f"p[{n}] = {self.draw_term(1)};" for n in (0, 1))]
            self.names += [f"p[{self.rng.randrange(2)}]"] * 2
        body.append(f"return snr*{self.draw_atom()} + {self.draw_term()};")
        comments = ["", "", " // 1/2", " /* a = 1;\n */", " // hidden: \\\n snr = 1;"]
        snr_type = "int" if self.flip_coin(0.2) else "double"
        self.snr = INTEGER_SNR if snr_type == "int" else SNR
        header = (
            f"double ber({snr_type} snr, {self.rng.choice(['int', 'double' if '^' not in str(body) else 'int'])} M)"
        )
        if "M^2" in str([lines, body]) or "M % 3" in str([lines, body]):
            header = header.replace("double M", "int M")
        return "\n".join([*lines, header + " {", *(f"  {line}{self.rng.choice(comments)}" for line in body), "}"])

    @staticmethod
    def run(programs, directory):
        source = (
            "#include <math.h>\n#include <setjmp.h>\n#include <signal.h>\n#include <stdio.h>\n#include <stdlib.h>\n"
        )
        source += f"enum {{ M = {POINT_COUNT} }};\ndouble Q(double x) {{ return erfc(x/sqrt(2))/2; }}\n"
        source += "sigjmp_buf back;\nvoid divided_by_zero(int s) { siglongjmp(back, 1); }\n"
        calls = ""
        for n, (text, snr) in enumerate(programs):
            source += f"#define ber ber{n}\n" + f"#define h h{n}\n" * ("#define h" not in text) + text + "\n"
            source += "".join(f"#undef {name}\n" for name in ("ber", "h", "Q", "K"))
            calls += f'if (sigsetjmp(back, 1)) puts("nan"); else printf("%.17g\\n", ber{n}({snr}, M));\n'
        handlers = "".join(f"signal({name}, divided_by_zero);\n" for name in ("SIGFPE", "SIGILL", "SIGTRAP"))
        (directory / "all.c").write_text(f"{source}int main(void) {{\n{handlers}{calls}}}\n")
        subprocess.run(["gcc", "-w", "all.c", "-o", "all", "-lm"], cwd=directory, check=True)
        return [float(line) for line in subprocess.check_output([directory / "all"], text=True).split()]


class OctaveGenerator(ProgramGenerator):
    POWER = "({}).^{}"
    CONTINUATION = " ... 1/2\n      "

    def draw_special(self, depth):
        forms = ["{}./{}", "{}.*{}", "-({})^2*{}", "2^-({})*{}", "2./({})*{}", "2^2^-1*({})*{}", "snr(1)*({})*{}"]
        forms += ["cbrt({})*{}", "nthroot({}, 3)*{}", "asinh({})*{}", "imag(acosh({}))*{}", "imag(atanh({}))*{}"]
        forms += ["imag(acos({}))*{}", "imag(asin({}))*{}", "abs(sqrt(-({})) + 1i)*{}", "real((-({}))^(1/3))*{}"]
        return self.rng.choice([*forms, "double({})/{}", "abs({})*{}"]).format(self.draw_term(depth), self.draw_atom())

    def draw_atom(self):
        return super().draw_atom().replace("3.", "3")

    def generate_text(self):
        body, local_functions = self.draw_assignments("{} = {}".format), []
        if self.flip_coin(0.6):
            name = self.rng.choice(["Q", "h"])
            if self.flip_coin(0.4):
                local_functions = [f"function y = {name}(x)", f"y = {self.draw_helper_body(['x'])};", "z = 2*y;", "end"]
            else:
                handle = "@erf" if self.flip_coin(0.2) else f"@(x) {self.draw_helper_body(['x', 'x', *self.names[2:]])}"
                body.append(f"{name} = {handle}")
            self.functions += [name] * 3
            body += self.draw_assignments("{} = {}".format)
        if self.flip_coin(0.3):
            body += [f"p({self.rng.choice('12')}) = {self.draw_term(1)}" for _ in range(2)]
            self.names += [self.rng.choice(["p(1)", "p(2)", "p"])] * 2
        body.append(f"ber = snr*{self.draw_atom()} + {self.draw_term()}")
        outputs = "[ber, bound]" if self.flip_coin(0.3) else "ber"
        body += [f"bound = 2*snr + {self.draw_atom()}"] * (outputs != "ber")
        body += (
            ["half = ber/2"] * self.flip_coin(0.2) + ["- snr"] * self.flip_coin(0.05) + ["ber"] * self.flip_coin(0.05)
        )
        comments = [";", ";", "; % 1/2", "; # two", ";\n%{\nsnr = 1;\n%}", ";\n%{ no block\nsnr = 2*snr;\n% %}"]
        lines = [f"{line}{self.rng.choice(comments)}" for line in body]
        return "\n".join([f"function {outputs} = rate(snr, M)", *lines, "end", *local_functions])

    @staticmethod
    def run(programs, directory):
        (directory / "Q.m").write_text("function y = Q(x)\ny = erfc(x/sqrt(2))/2;\nend\n")
        for n, (text, _) in enumerate(programs):
            (directory / f"rate{n}.m").write_text(text.replace("rate(", f"rate{n}(") + "\n")
        script = f"""for n = 0:{len(programs) - 1}
            try, v = feval(sprintf('rate%d', n), {SNR}, {POINT_COUNT}); catch, v = NaN; end
            if ~isscalar(v) || ~isreal(v), v = NaN; end
            printf('%.17g\\n', v);
        end"""
        command = ["octave-cli", "--no-history", "-q", "--eval", script]
        process = subprocess.run(command, cwd=directory, capture_output=True, text=True, check=True)
        return [float(line) for line in process.stdout.split()]
