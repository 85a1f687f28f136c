import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { run } from '../../../../test/support/command.js';
import { untilListening } from '../../../../tools/servers/ports.js';
import { withQmp } from '../../src/control/qmp.js';

export const mac = '52:54:00:12:34:99';

/**
 * Both kinds run a machine from `disks`, with a serial log in `at('serial.log')` and no way out, and give its
 * `connection`, `monitor` for QEMU's own commands, `stop` and `start`.
 */
export async function bareQemu(
  at,
  disks,
  { memoryMiB = 32, agent = false, ioThread = false, extra = [] } = {},
) {
  const drives = disks.flatMap(({ path, format }, index) => [
    ...[
      '-blockdev',
      JSON.stringify({
        'node-name': `node${index}`,
        driver: format,
        discard: 'unmap',
        file: { driver: 'file', filename: path },
      }),
    ],
    ...[
      '-device',
      `virtio-blk-pci,id=vd${'abc'[index]},drive=node${index},serial=serial${index},bootindex=${index + 1}${ioThread ? ',iothread=io' : ''}`,
    ],
  ]);
  const args = [
    ...[
      '-nodefaults',
      '-display',
      'none',
      '-device',
      'VGA',
      '-name',
      'web',
      '-m',
      `${memoryMiB}M`,
      '-cpu',
      'Nehalem',
      ...(ioThread ? ['-object', 'iothread,id=io'] : []),
      ...drives,
      ...extra,
    ],
    ...['-netdev', 'user,id=lan,restrict=on', '-device', `virtio-net-pci,netdev=lan,mac=${mac},romfile=`],
    ...[
      '-chardev',
      `file,id=log,append=on,path=${at('serial.log')}`,
      '-serial',
      'chardev:log',
      '-device',
      'virtio-rng-pci',
    ],
    ...[
      '-qmp',
      `unix:${at('qmp')},server=on,wait=off`,
      '-chardev',
      `socket,id=agent,path=${at('agent')},server=on,wait=off`,
    ],
    ...[
      '-device',
      'virtio-serial-pci',
      '-device',
      'virtserialport,chardev=agent,name=org.qemu.guest_agent.0',
    ],
  ];
  let [child, exited] = [];
  const machine = {
    connection: { qmp_socket: at('qmp'), ...(agent && { guest_agent_socket: at('agent') }) },
    monitor: (line) =>
      withQmp(at('qmp'), (qmp) => qmp.execute('human-monitor-command', { 'command-line': line })),
    device: (name) => `/machine/peripheral/${name}/virtio-backend`,
    query: (command) => withQmp(at('qmp'), (qmp) => qmp.execute(command)),
    async start() {
      child = spawn('qemu-system-x86_64', args, { stdio: 'ignore' });
      exited = once(child, 'exit');
      await untilListening({ path: at('qmp') });
      await machine.query('query-status');
    },
    async stop(signal = 'SIGTERM') {
      child.kill(signal);
      await exited;
    },
  };
  onTestFinished(() => machine.stop('SIGKILL'));
  await machine.start();
  return machine;
}

// It and its QEMUs have their own mounts, network and processes, and end together.
const isolate = `
for folder in /run /var/lib /var/log /var/cache; do mount -t tmpfs tmpfs "$folder"; done
mkdir "$1/work"
mount -t overlay overlay -o "lowerdir=/etc,upperdir=$1/etc,workdir=$1/work" /etc
libvirtd --config "$1/libvirtd.conf" 2>"$1/log"`;

/** A real libvirtd for a whole test file. Gives a function like `bareQemu`, whose QEMU runs as another user. */
export function useLibvirt() {
  const daemon = {};
  beforeAll(async () => {
    const folder = mkdtempSync(join(tmpdir(), 'drover-libvirt-'));
    const write = (name, ...lines) => writeFileSync(join(folder, name), `${lines.join('\n')}\n`);
    mkdirSync(join(folder, 'etc/libvirt'), { recursive: true });
    write('etc/passwd', 'root:x:0:0::/root:/bin/sh', 'libvirt-qemu:x:4242:4242::/:/bin/false');
    write('etc/group', 'root:x:0:', 'libvirt-qemu:x:4242:', 'kvm:x:4243:');
    write(
      'etc/libvirt/qemu.conf',
      'security_driver = "none"',
      'cgroup_controllers = []',
      'namespaces = []',
      'stdio_handler = "file"',
      'remember_owner = 0',
    );
    write('libvirtd.conf', `unix_sock_dir = "${folder}"`, 'auth_unix_rw = "none"', 'auth_unix_ro = "none"');
    const namespaces = ['--mount', '--net', '--pid', '--fork', '--kill-child', '--mount-proc'];
    const child = spawn('unshare', [...namespaces, 'sh', '-ec', isolate, 'sh', folder], {
      stdio: ['ignore', 'ignore', 'inherit'],
    });
    Object.assign(daemon, { folder, child, uri: `qemu+unix:///system?socket=${folder}/libvirt-sock` });
    await untilListening({ path: join(folder, 'libvirt-sock') }).catch(() => {
      throw new Error(readFileSync(join(folder, 'log'), 'utf8'));
    });
  });
  afterAll(() => {
    daemon.child.kill('SIGKILL');
    rmSync(daemon.folder, { recursive: true, force: true });
  });

  return async (at, disks, { memoryMiB = 32, agent = false, cdrom = false, ioThread = false } = {}) => {
    const virsh = (...args) => run('virsh', '-q', '-c', daemon.uri, ...args);
    const drives = disks.map(
      (
        { path, format },
        index,
      ) => `<disk type="file"><driver name="qemu" type="${format}" discard="unmap" ${ioThread ? 'iothread="1"' : ''}/>
        <source file="${path}"/><target dev="vd${'abc'[index]}"/><serial>serial${index}</serial><boot order="${index + 1}"/></disk>`,
    );
    writeFileSync(
      at('web.xml'),
      `<domain type="qemu"><name>web</name><memory unit="MiB">${memoryMiB}</memory><os><type arch="x86_64">hvm</type></os>
      ${ioThread ? '<iothreads>1</iothreads>' : ''}<features><acpi/></features><devices>${drives.join('')}<video><model type="vga"/></video>
      ${cdrom ? '<disk type="file" device="cdrom"><target dev="hda"/></disk>' : ''}
      <interface type="user"><mac address="${mac}"/><model type="virtio"/><rom enabled="no"/></interface>
      <serial type="file"><source path="${at('serial.log')}" append="on"/></serial>
      ${agent ? '<channel type="unix"><target type="virtio" name="org.qemu.guest_agent.0"/></channel>' : ''}
      </devices></domain>`,
    );
    chmodSync(at(), 0o755);
    virsh('define', at('web.xml'));
    onTestFinished(() => {
      if (virsh('domstate', 'web').trim() !== 'shut off') virsh('destroy', 'web');
      virsh('undefine', '--checkpoints-metadata', '--managed-save', 'web');
    });
    virsh('start', 'web');
    return {
      virsh,
      connection: { libvirt_uri: daemon.uri },
      monitor: async (line) => virsh('qemu-monitor-command', '--hmp', 'web', line),
      device: (name) => `/machine/peripheral/virtio-disk${'abc'.indexOf(name[2])}/virtio-backend`,
      query: async (execute) =>
        JSON.parse(virsh('qemu-monitor-command', 'web', JSON.stringify({ execute }))).return,
      start: async () => void virsh('start', 'web'),
      stop: async () => void virsh('destroy', 'web'),
    };
  };
}
