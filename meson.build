project(
  'commsched', 'c', 'cython',
  version: run_command(
    'sed', '-n', 's/^__version__ = "\\(.*\\)"/\\1/p', 'src/commsched/__init__.py', check: true,
  ).stdout().strip(),
  meson_version: '>=1.3',
  default_options: ['buildtype=release'],
)

fs = import('fs')
python = import('python').find_installation(pure: false)
package = 'src/commsched'
headers = include_directories(package / 'runtime/core', package / 'bindings/c')
# Without fused multiply-add, a seed gives one schedule on every processor.
add_project_arguments('-ffp-contract=off', '-fwrapv', language: 'c')

core_files = []
foreach name : [
  'chunks', 'copy', 'faults', 'floats', 'halo', 'handle', 'headers', 'integers', 'kinds', 'layouts',
  'naps', 'pack', 'pair', 'posting', 'reduce', 'shared', 'steps', 'system', 'waiting',
]
  core_files += package / 'runtime/core' / name + '.c'
endforeach
core = static_library(
  'core', core_files, include_directories: headers, gnu_symbol_visibility: 'hidden', pic: true,
)

embedded = package / 'bindings/embedded'
static_library(
  'commsched_setup',
  [embedded / 'mpi.c', embedded / 'python.c', embedded / 'refuse.c', embedded / 'request.c'],
  include_directories: headers, gnu_symbol_visibility: 'hidden', pic: true,
  # `commsched config` finds its record among the archive's bytes.
  c_args: '-fno-lto',
  install: true, install_dir: python.get_install_dir() / 'commsched/bindings/embedded',
)

recorder_files = []
foreach name : [
  'allreduces', 'callers', 'calls', 'communicators', 'context', 'file', 'histogram', 'intercept', 'map',
  'messages', 'output', 'patch', 'pieces', 'python', 'redirect', 'requests', 'roll_call', 'run', 'sites',
  'state', 'symbols', 'threads', 'withdraw',
]
  recorder_files += package / 'record/library' / name + '.c'
endforeach
shared_library(
  'commsched_record', recorder_files, gnu_symbol_visibility: 'hidden',
  dependencies: [dependency('dl'), dependency('threads')], override_options: ['optimization=2'],
  install: true, install_dir: python.get_install_dir() / 'commsched/record',
)

# Cython's own support for arrays takes longer to compile than most kernels, so all share one copy.
support = custom_target(
  output: '_cython.c', command: [find_program('cython'), '--generate-shared=@OUTPUT@'],
)
python.extension_module(
  '_cython', support, override_options: ['optimization=1'], subdir: 'commsched/_util', install: true,
)

# Each extension, with its level of optimisation.
foreach path, level : {
  'methods/_methods': '2',
  'placement/_placement': '2',
  'prediction/_timeline': '2',
  '_util/_figures': '2',
  'runtime/core/_binding': '2',
  'runtime/core/_host': '1',
  'runtime/plan/_leaders': '2',
  'runtime/setup/_consensus': '2',
  'runtime/setup/_mapping': '1',
  'runtime/sparse/_calls': '2',
  'bindings/jax/_handler': '2',
}
  python.extension_module(
    fs.name(path),
    package / path + '.pyx',
    cython_args: '--shared=commsched._util._cython',
    include_directories: headers,
    link_args: '-lm',
    link_with: core,
    override_options: ['optimization=' + level],
    subdir: 'commsched' / fs.parent(path),
    install: true,
  )
endforeach

fortran = package / 'bindings/c'
custom_target(
  input: [fortran / 'expand_template.py', fortran / 'commsched.f90.in'], output: 'commsched.f90',
  command: [python, '@INPUT@', '@OUTPUT@'],
  install: true, install_dir: python.get_install_dir() / 'commsched/bindings/c',
)

foreach file : run_command(
  'find', package, '(', '-name', '*.py', '-o', '-name', '*.pyi', '-o', '-name', 'py.typed',
  '-o', '-name', 'commsched*.h', '-o', '-name', 'commsched_setup.f90',
  '-o', '-path', '*/bindings/petsc/*.[ch]', ')',
  '!', '-name', 'expand_template.py', check: true,
).stdout().split()
  python.install_sources(file, subdir: fs.relative_to(fs.parent(file), 'src'))
endforeach
