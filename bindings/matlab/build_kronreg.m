function build_kronreg(prefix)
%BUILD_KRONREG Compile the MEX gateway, in MATLAB or Octave. It needs a C++17 compiler.
%   BUILD_KRONREG uses the library that `make` built in this checkout.
%   BUILD_KRONREG(PREFIX) uses the one that `make install PREFIX=...` installed.
here = fileparts(mfilename('fullpath'));
if nargin < 1
    prefix = fileparts(fileparts(here));
    library = fullfile(prefix, 'target', 'release');
else
    library = fullfile(prefix, 'lib');
end
if ispc
    linked = 'libkronreg.dll.a';
elseif ismac
    linked = 'libkronreg.dylib';
else
    linked = 'libkronreg.so';
end
if ~exist(fullfile(library, linked), 'file')
    error('kronreg:build', '%s has no %s; run make first', library, linked);
end
common = {['-I', fullfile(prefix, 'include')], fullfile(here, 'src', 'gateway.cpp')};
if ispc
    % Windows finds kronreg.dll on the PATH, and ignores the run path below.
    common = [common, {fullfile(library, linked)}];
else
    common = [common, {['-L', library], '-lkronreg'}];
end
output = fullfile(here, '+kronreg', '+internal', 'gateway');
if exist('OCTAVE_VERSION', 'builtin')
    [said, status] = mkoctfile('--mex', '-std=c++17', common{:}, ['-Wl,-rpath,', library], ...
        '-o', [output, '.mex']);
    if status ~= 0
        error('kronreg:build', 'mkoctfile failed: %s', said);
    end
else
    mex('CXXFLAGS=$CXXFLAGS -std=c++17', ['LDFLAGS=$LDFLAGS -Wl,-rpath,"', library, '"'], ...
        common{:}, '-output', output);
end
end
