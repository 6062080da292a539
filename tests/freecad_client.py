"""For freecadcmd: solves FreeCAD's examples with $SOLVER in $FOLDER, and writes what it loads."""

import importlib
import json
import os
from pathlib import Path

import FreeCAD
from femtools import ccxtools

folder, found = Path(os.environ["FOLDER"]), {}
settings = FreeCAD.ParamGet("User parameter:BaseApp/Preferences/Mod/Fem/Ccx")
settings.SetBool("UseStandardCcxLocation", False)
settings.SetString("ccxBinaryPath", os.environ["SOLVER"])
for name in os.environ["EXAMPLES"].split():
    settings.SetInt("AnalysisNumCPUs", 1 + len(found) % 2)
    document = importlib.import_module(f"femexamples.{name}").setup(solvertype="ccxtools")
    analysis = ccxtools.FemToolsCcx(document.Analysis)
    analysis.update_objects()
    analysis.setup_working_dir(str(folder / name), create=True)
    analysis.write_inp_file()
    status = analysis.ccx_run()
    found[name] = {"status": status, "output": analysis.ccx_stdout, "errors": analysis.ccx_stderr}
    if not status:
        analysis.load_results()
        result = [own for own in document.Objects if own.isDerivedFrom("Fem::FemResultObject")][-1]
        found[name] |= {
            "version": analysis.get_ccx_version(),
            "displacement": max(result.DisplacementLengths),
            "von_mises": max(result.vonMises),
            "nodes": dict(zip(result.NodeNumbers, map(list, result.DisplacementVectors), strict=True)),
        }
(folder / "found.json").write_text(json.dumps(found))
