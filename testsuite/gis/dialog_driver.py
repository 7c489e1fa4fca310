"""Opens a module's dialog, presses Run, and reports what it shows; run by GRASS's Python.

Usage: dialog_driver.py [FOLDER FOR SCREENSHOTS | -] MODULE OPTION...
"""

import json
import os
import sys

sys.path.insert(0, os.path.join(os.environ["GISBASE"], "gui", "wxpython"))
import wx
from core.giface import StandaloneGrassInterface
from gui_core import forms

folder, *command = sys.argv[1:]
app = wx.App()
dialog = forms.GUI(parent=None, giface=StandaloneGrassInterface(), show=False)
dialog.ParseCommand(command)
frame = dialog.mf
frame.SetSize(0, 0, 800, 640)
frame.Show()
notebook = frame.notebookpanel.notebook
tabs = [notebook.GetPageText(n).strip() for n in range(notebook.GetPageCount())]
pickers = {
    option["name"]: type(frame.FindWindowById(option["wxId"][0])).__name__
    for option in frame.task.params
    if option.get("wxId")
}
progress = []
gauge = frame.goutput.progressbar
move_gauge = gauge.SetValue
gauge.SetValue = lambda value: (move_gauge(value), progress.append(gauge.GetValue()))
errors = frame._gconsole.cmdStdErr
write, unfinished = errors.write, ""


def write_lines(text):
    """Of all progress that arrives together, the dialog shows only the last, and it fails on
    half a line. So it gets whole lines, one by one, however quick the module is.
    """
    global unfinished
    *lines, unfinished = (unfinished + text).split("\n")
    for line in lines:
        write(line)


errors.write = write_lines


def photograph(name):
    if folder != "-":
        for _ in range(20):
            wx.MilliSleep(10)
            wx.Yield()
        os.system(f"xwd -root -silent -out '{folder}/{command[0]}-{name}.xwd'")


def watch():
    if "Command finished" in frame.goutput.cmdOutput.GetText():
        photograph("done")
        said = frame.goutput.cmdOutput.GetText()
        print(
            json.dumps({"tabs": tabs, "pickers": pickers, "progress": progress, "said": said})
        )
        sys.stdout.flush()
        os._exit(0)
    wx.CallLater(10, watch)


def press_run():
    for number, name in enumerate(tabs[:-2]):
        notebook.SetSelection(number)
        photograph(name)
    frame.OnRun(None)
    watch()


wx.CallLater(300, press_run)
app.MainLoop()
