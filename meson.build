# Cargo builds Fenceline; Meson installs it.
project('fenceline', version: '0.2.0', license: 'MIT', meson_version: '>= 1.0')

prefix = get_option('prefix')
libdir = prefix / get_option('libdir')
datadir = prefix / get_option('datadir')
vendordir = datadir / 'glvnd/egl_vendor.d'
system_vendordir = '/usr/share/glvnd/egl_vendor.d'

# libglvnd loads vendors in the order of their manifests' names. These go on either side of Mesa's 50_mesa.json.
front = {'library': 'libEGL_fenceline.so', 'manifest': '40_fenceline.json'}
tail = {'library': 'libEGL_fenceline_tail.so', 'manifest': '60_fenceline_tail.json'}

cargo_env = {'FENCELINE_LIBDIR': libdir}
# The command writes its own manual page and completions, so a cross build emulates it.
emulator = []
if meson.is_cross_build()
  cpu = host_machine.cpu_family()
  triple = cpu + '-unknown-linux-gnu'
  linker = find_program('c', cpu + '-linux-gnu-gcc')
  cargo_env += {
    'CARGO_BUILD_TARGET': triple,
    'CARGO_TARGET_@0@_LINKER'.format(triple.underscorify().to_upper()): linker.full_path(),
  }
  emulator = find_program('exe_wrapper', 'qemu-' + cpu)
endif

built = custom_target(
  'cargo',
  command: [find_program('tools/lib/cargo-for-meson'), find_program('cargo'), meson.project_source_root(), '@OUTPUT@'],
  env: cargo_env,
  output: ['fenceline', front['library'] + '.0.0.0', tail['library'] + '.0.0.0'],
  build_always_stale: true,
  console: true,
  install: true,
  install_dir: [get_option('bindir'), libdir, libdir],
)

# Meson cannot run one output of several by itself.
env = find_program('env')
command = built[0].full_path()

foreach vendor : [front, tail]
  soname = vendor['library'] + '.0'
  install_symlink(soname, pointing_to: soname + '.0.0', install_dir: libdir)
  configure_file(
    input: 'data/vendor.json.in',
    output: vendor['manifest'],
    # Under /usr the dynamic linker finds the library by its soname, for the architecture of each program.
    configuration: {'library': prefix == '/usr' ? soname : libdir / soname},
    install_dir: vendordir,
  )
endforeach

# The front library is the OpenCL layer too.
opencl_layer = libdir / front['library'] + '.0'

install_headers('include/EGL/eglext_fenceline.h', subdir: 'EGL')
configure_file(
  input: 'data/fenceline.pc.in',
  output: 'fenceline.pc',
  configuration: {
    'prefix': prefix,
    'includedir': '${prefix}' / get_option('includedir'),
    'opencl_layer': opencl_layer,
    'version': meson.project_version(),
  },
  install_dir: libdir / 'pkgconfig',
)

foreach name, generated : {
  'fenceline.1': [['man'], get_option('mandir') / 'man1'],
  '_fenceline': [['completions', 'zsh'], datadir / get_option('zsh-completions')],
  'fenceline.fish': [['completions', 'fish'], datadir / 'fish/vendor_completions.d'],
  'fenceline.bash': [['completions', 'bash'], datadir / 'bash-completion/completions'],
}
  custom_target(
    output: name,
    command: [env, emulator, command, 'generate', generated[0]],
    depends: built,
    capture: true,
    install: true,
    install_dir: generated[1],
  )
endforeach

# `meson test` checks what was just built, on this machine's Mesa. tools/test runs the whole suite.
test(
  'doctor',
  env,
  args: [command, 'run', command, 'doctor'],
  depends: built,
  env: {'FENCELINE_LIBRARY': built[1].full_path()},
  timeout: 300,
)

if vendordir != system_vendordir
  manifests = [vendordir / front['manifest'], system_vendordir / '50_mesa.json', vendordir / tail['manifest']]
  # Said at setup, since Meson hides what an install script prints.
  message(
    '\n'.join([
      'libglvnd does not look in @0@. Start programs with `fenceline run PROGRAM`, or set:'.format(vendordir),
      '  export __EGL_VENDOR_LIBRARY_FILENAMES="@0@"'.format(':'.join(manifests)),
      '  export OPENCL_LAYERS="@0@"'.format(opencl_layer),
    ]),
  )
endif
