@echo off
rem Sets up an environment if needed, then: run demo, test, lint, wheel or floors
setlocal
set "python=python"
where /q py && set "python=py -3"
%python% "%~dp0.ci\tasks.py" %*
exit /b %errorlevel%
