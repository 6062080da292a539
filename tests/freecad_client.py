"""For freecadcmd: solves FreeCAD's examples with $SOLVER and writes what it loads to $FOLDER."""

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
settings.SetInt("AnalysisNumCPUs", 2)
for name in os.environ["EXAMPLES"].split():
    document = importlib.import_module(f"femexamples.{name}").setup(solvertype="ccxtools")
    analysis = ccxtools.FemToolsCcx(document.Analysis)
    analysis.update_objects()
    analysis.setup_working_dir()
    analysis.write_inp_file()
    status = analysis.ccx_run()
    found[name] = {"status": status, "output": analysis.ccx_stdout, "errors": analysis.ccx_stderr}
    if not status:
        analysis.load_results()
        result = [own for own in document.Objects if own.isDerivedFrom("Fem::FemResultObject")][-1]
        found[name] |= {
            "deck": analysis.inp_file_name,
            "version": analysis.get_ccx_version(),
            "displacement": max(result.DisplacementLengths),
            "von_mises": max(result.vonMises),
            "nodes": dict(
                zip(result.NodeNumbers, map(list, result.DisplacementVectors), strict=True)
            ),
        }
(folder / "found.json").write_text(json.dumps(found))
