import pytest

from corebridge import DesignFailed
from corebridge.testing import AdapterConformance, recorded_run
from corebridge_adapters.abaqus import Abaqus
from tests.support.adapters import make, reader

DAT = """\
                    TOTAL MASS OF MODEL

                       12.50000
                        S T E P       1     S T A T I C   A N A L Y S I S
                                INCREMENT     1 SUMMARY
   THE FOLLOWING TABLE IS PRINTED FOR NODES BELONGING TO NODE SET ASSEMBLY_TIP

       NODE FOOT-  U1             U2             U3
            NOTE

         7      9.0000000E+00  9.0000000E+00  9.0000000E+00

                                INCREMENT     2 SUMMARY
   THE FOLLOWING TABLE IS PRINTED AT THE INTEGRATION POINTS FOR ELEMENT TYPE S4R AND ELEMENT SET
   ASSEMBLY_SKIN

    ELEMENT  PT SEC FOOT-       S11         MISES
                 PT NOTE

           1   1   1  OR     -300.0       280.0
           1   1   5  OR      100.0       90.00

 MAXIMUM                      100.0       280.0
 ELEMENT                          1           1

 OR: *ORIENTATION USED FOR THIS ELEMENT
   THE FOLLOWING TABLE IS PRINTED AT THE INTEGRATION POINTS FOR ELEMENT TYPE C3D8R AND ELEMENT
   SET ASSEMBLY_CORE

    ELEMENT  PT FOOT-       MISES
                NOTE

           2   1            45.00

   THE FOLLOWING TABLE IS PRINTED FOR NODES BELONGING TO NODE SET ASSEMBLY_TIP

       NODE FOOT-  U1             U2             U3
            NOTE

         7      3.0000000E-01 -4.0000000E-01  0.0000000E+00

 MAXIMUM        0.3000        -0.4000          0.000
 AT NODE             7              7              7

   THE FOLLOWING TABLE IS PRINTED FOR ALL NODES

       NODE FOOT-  RF1            RF2
            NOTE

         1      -10.00          33.33
         2       10.00          66.66

 MAXIMUM         10.00          66.66
 AT NODE             2              2

 TOTAL           0.000          100.0
                        S T E P       2     C A L C U L A T I O N   O F   E I G E N V A L U E S
 MODE NO      EIGENVALUE              FREQUENCY         GENERALIZED MASS
                             (RAD/TIME)   (CYCLES/TIME)

       1       3947.8         62.832         10.000         1.0000

                    E I G E N V A L U E    N U M B E R     1
   THE FOLLOWING TABLE IS PRINTED FOR NODES BELONGING TO NODE SET ASSEMBLY_TIP

       NODE FOOT-  U1             U2             U3
            NOTE

         7      1.0000000E+00  0.0000000E+00  0.0000000E+00
                        S T E P       3     C A L C U L A T I O N   O F   E I G E N V A L U E S
 MODE NO      EIGENVALUE

       1       2.7500
       2      -3.5000

          THE ANALYSIS HAS BEEN COMPLETED
"""
DENIED = "Abaqus Error: Error checking out Abaqus license.\nAbaqus/Analysis exited with errors\n"


class TestConformance(AdapterConformance):
    adapter = Abaqus
    inputs = {"job.inp": "*HEADING\n"}
    good = {
        "job.dat": DAT,
        "job.sta": " THE ANALYSIS HAS COMPLETED SUCCESSFULLY\n",
        "solve.stdout": '"standard" license request queued\nAbaqus/Standard checked out 8 tokens from a server.\n',
    }
    outputs = [
        ({"result": "displacement", "set": "tip"}, 0.5),
        ({"result": "displacement", "node": 7, "component": "y", "step": 1}, -0.4),
        ({"result": "reaction", "component": "y"}, 100),
        ({"result": "von_mises"}, 280),
        ({"result": "von_mises", "set": "CORE"}, 45),
        ({"result": "frequency"}, 10),
        ({"result": "buckling_factor", "mode": 2}, -3.5),
        ({"result": "mass"}, 12.5),
        ({"result": "tokens"}, 8),
    ]
    failed = [
        {"job.dat": "   ANALYSIS COMPLETE\n"},
        {"job.sta": " THE ANALYSIS HAS NOT BEEN COMPLETED\n"},
        {"job.msg": " ***ERROR: TOO MANY ATTEMPTS MADE FOR THIS INCREMENT\n"},
    ]
    denied = [{"solve.stdout": DENIED}, {"job.log": DENIED}]


def test_a_last_table_of_zeros_does_not_bring_an_earlier_one_back(tmp_path):
    row = "         7      3.0000000E-01 -4.0000000E-01  0.0000000E+00"
    read = reader(Abaqus, tmp_path, {"job.dat": DAT.replace(row, "   ALL VALUES IN THIS TABLE ARE ZERO")})
    assert read("displacement") == 0
    with pytest.raises(DesignFailed, match="no node 7"):
        read("displacement", node=7)


def test_the_command_and_its_tokens():
    adapter = make(Abaqus, cores=4, program="abq2024", arguments=["user=umat.f"])
    words = "abq2024 job=main input=main.inp cpus=4 ask_delete=OFF interactive user=umat.f"
    assert adapter.command(["umat.f", "parts/a.inp", "main.inp", "mesh.inp"]) == words.split()
    assert [make(Abaqus, cores).tokens() for cores in (1, 2, 4, 8, 16)] == [5, 6, 8, 12, 16]


@pytest.mark.parametrize(("own", "lines"), [("memory = 1", ["memory = 1", "lmhanglimit = 1"]), ("lmhanglimit=9", None)])
def test_it_does_not_queue_for_ever(tmp_path, own, lines):
    make(Abaqus).prepare(recorded_run(tmp_path, {}, {"abaqus_v6.env": own}))
    assert (tmp_path / "abaqus_v6.env").read_text().splitlines() == (lines or [own])
