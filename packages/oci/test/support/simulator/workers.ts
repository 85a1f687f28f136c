import { DroverError } from '@drover/core';
import { memoryWorkers } from '@drover/testkit';
import { dataAttachmentsOf, vnicsOf } from './attachments.js';

const done = (stdout = '') => ({ exitCode: 0, stdout: Buffer.from(stdout), stderr: Buffer.alloc(0) });

const admits = (sim, { nsgIds }, port) =>
  nsgIds.some(
    (id) =>
      sim.things.get(id)._rules?.some(({ tcpOptions }) => tcpOptions.destinationPortRange.min === port) ??
      true,
  );

/** A session leads to the attachment that it was opened to, even if that is gone. */
function logIn(sim, instance, iqn, portal) {
  const target = dataAttachmentsOf(sim, instance).find(
    (each) => each.iqn === iqn && `${each.ipv4}:${each.port}` === portal,
  );
  const name = `disk/by-path/ip-${portal}-iscsi-${iqn}-lun-1`;
  if (target?.lifecycleState === 'ATTACHED' && !instance._sessions.has(name))
    instance._sessions.set(name, target);
  return instance._sessions.has(name) ? name : undefined;
}

const logOut = (instance, iqn, portal) =>
  instance._sessions.delete(`disk/by-path/ip-${portal}-iscsi-${iqn}-lun-1`);

const disksOf = (sim, { _sessions }) =>
  new Map(
    [..._sessions]
      .filter(([, each]) => each.lifecycleState === 'ATTACHED')
      .map(([name, { volumeId }]) => [name, sim.things.get(volumeId)._disk]),
  );

function copy(sim, instance, [from, to, conversions]) {
  const [source, target] = [from, to].map((path) => disksOf(sim, instance).get(path.slice('/dev/'.length)));
  if (!conversions.includes('sparse')) for (const range of target.differences()) target.zero(range);
  for (const { offset, length } of source.differences()) target.write(source.read(offset, length), offset);
}

function runOnLinux(sim, instance, [, , script, , ...args]) {
  if (script.includes('--login')) {
    const name = logIn(sim, instance, ...args);
    return done(name ? `/dev/${name}\n` : '');
  }
  if (script.includes('readlink'))
    return done(disksOf(sim, instance).has(args[0].slice('/dev/'.length)) ? `${args[0]}\n` : '');
  if (script.includes('--logout')) logOut(instance, ...args);
  if (script.includes('firewall-cmd')) instance._openPort = Number(args[0]);
  if (script.startsWith('dd if="$1"')) copy(sim, instance, args);
  return undefined;
}

function runOnWindows(sim, instance, stdin) {
  const [script, input] = stdin.split(',').map((text) => Buffer.from(text, 'base64').toString());
  const { iqn, address, port } = JSON.parse(input);
  const disks = () =>
    [...disksOf(sim, instance)].map(([name, { sizeBytes }], index) => ({
      name,
      device: `${index + 1}`,
      sizeBytes,
      sectorBytes: 512,
    }));
  let output = script.includes('IsBoot') ? disks() : [];
  if (script.includes('Disconnect-IscsiTarget')) logOut(instance, iqn, `${address}:${port}`);
  else if (script.includes('Connect-IscsiTarget')) {
    const name = logIn(sim, instance, iqn, `${address}:${port}`);
    output = disks().flatMap((each) => (each.name === name ? each.device : []));
  }
  return done(`@${Buffer.from(JSON.stringify({ output })).toString('base64')}\n`);
}

/** Stands in for SSH and WinRM. A disk shows only after a login, and the data's `port` only behind both firewalls. */
export const simulatedWorkers = (sim, port?) => async (worker, login, context) => {
  const instance = sim.things.get(worker.id);
  const [vnic] = vnicsOf(sim, instance);
  const cloudInit = Buffer.from(instance.metadata.user_data, 'base64').toString();
  const isWindows = sim.things.get(instance.imageId).operatingSystem === 'Windows';
  if (![vnic.publicIp, vnic.privateIp].includes(worker.host) || !admits(sim, vnic, isWindows ? 5986 : 22))
    throw new DroverError('INVALID_INPUT', `Nothing answers at ${worker.host}.`);
  instance._reachedAt = worker.host;
  if (isWindows)
    return {
      shell: { run: async (_, { stdin }) => runOnWindows(sim, instance, stdin) },
      close: async () => {},
    };
  const machine = () =>
    instance.lifecycleState === 'RUNNING' ? { cloudInit, disks: disksOf(sim, instance) } : undefined;
  const connection = await memoryWorkers(machine)(worker, login, context);
  return {
    ...connection,
    async openTransport(call) {
      if (port && !(instance._openPort === port && admits(sim, vnic, port)))
        throw new DroverError('INVALID_INPUT', `Port ${port} of the worker is closed.`);
      return connection.openTransport(call);
    },
    shell: { run: async (command) => runOnLinux(sim, instance, command) ?? connection.shell.run(command) },
  };
};
