from corebridge_ngspice import Ngspice

from corebridge.testing import AdapterConformance

MEASURED = """\
No. of Data Rows : 201

  Measurements for AC Analysis

passed              =  9.512300e-01
leaked              =  2.750000e-02
"""


class TestNgspice(AdapterConformance):
    adapter = Ngspice
    inputs = {"filter.cir": "A filter\n.end\n"}
    good = {"solve.stdout": MEASURED}
    outputs = [({"result": "passed"}, 0.95123), ({"result": "leaked"}, 0.0275)]
    failed = [{"solve.stderr": "Error: measure  passed  find(AT) : out of interval\n"}]
