import { randomUUID } from 'node:crypto';
import { refuse } from '../../../../../test/support/refusals.js';
import { instanceBackup } from '../tarballs.js';
import { blankDisk, poolOf, volumeOf } from './volumes.js';
import { bytesIn, found, shown, snapshotRoutes } from './wire.js';

export const instanceOf = ({ sim }, name) =>
  found(
    sim.instances.find((each) => each.name === name),
    'Instance',
  );
export const runs = (instance) => [103, 113].includes(instance.status_code);

const configKeys =
  /^(user\..+|volatile\..+|image\.os|limits\.(cpu|memory)|boot\.autostart|cloud-init\.user-data)$/;
const deviceKeys = {
  disk: /^(path|pool|size|source|readonly|boot\.priority|io\.bus)$/,
  nic: /^(network|nictype|parent|hwaddr|ipv[46]\.address|connected)$/,
};

export function expanded(sim, { devices, profiles }) {
  const all = Object.assign(
    {},
    ...profiles.map(
      (name) =>
        found(
          sim.profiles.find((each) => each.name === name),
          'Profile',
        ).devices,
    ),
    devices,
  );
  return Object.fromEntries(Object.entries(all).filter(([, { type }]) => type !== 'none'));
}

function requireValid(sim, instance) {
  const has = (extension) => sim.extensions.includes(extension);
  const bootKeys = has('instance_boot_mode')
    ? ['boot.mode']
    : ['security.secureboot', has('security_csm') && 'security.csm'];
  if (has('instance_protection_start')) bootKeys.push('security.protection.start');
  for (const key of Object.keys(instance.config))
    if (!configKeys.test(key) && !bootKeys.includes(key)) refuse(400, `Unknown configuration key: ${key}`);
  const devices = Object.values(expanded(sim, instance));
  if (devices.filter(({ path }) => path === '/').length !== 1) refuse(400, 'Not exactly one root disk');
  for (const { type, ...keys } of devices) {
    for (const key of Object.keys(keys))
      if (!deviceKeys[type]?.test(key) || (key === 'connected' && !has('nic_attached_connected')))
        refuse(400, `Invalid device option "${key}"`);
    if (keys.pool && keys.source) volumeOf({ sim }, keys.pool, keys.source);
    if (keys.network && !sim.networks.find(({ name }) => name === keys.network)?.managed)
      refuse(400, 'Specified network is not managed');
  }
}

function requireName(sim, name) {
  if (!/^[a-zA-Z]([a-zA-Z0-9-]{0,61}[a-zA-Z0-9])?$/.test(name))
    refuse(400, `Invalid instance name "${name}"`);
  if (sim.instances.some((each) => each.name === name)) refuse(409, `Instance "${name}" already exists`);
}

/** A root that grows has its GPT, if any, rewritten (Incus's storage drivers, SetVolumeQuota and moveGPTAltHeader). */
function copyRoot(content, size) {
  const copy = content.clone(Math.max(content.sizeBytes, bytesIn(size)));
  const movesGpt = copy.sizeBytes > content.sizeBytes && String(content.read(512, 8)) === 'EFI PART';
  return movesGpt ? copy.write(Buffer.from('EFI PART, moved'), 512) : copy;
}

function create(call) {
  const { sim, body } = call;
  const { name, source, config, devices, profiles, description } = body;
  const [parent, snapshot] = source.source?.split('/') ?? [];
  const from = parent && found(instanceOf(call, parent)._snapshots.get(snapshot), 'Snapshot');
  const instance = {
    name,
    description,
    profiles,
    architecture: 'x86_64',
    status_code: 102,
    _snapshots: new Map(),
  };
  Object.assign(instance, {
    // A copy inherits the user's keys, and no volatile ones (Incus, InstanceIncludeWhenCopying).
    config: { ...from?.config, 'volatile.uuid': randomUUID(), ...config },
    devices: { ...from?.devices, ...devices },
  });
  requireName(sim, name);
  requireValid(sim, instance);
  instance._content =
    (from && copyRoot(from._content, devices.root.size)) ??
    blankDisk(poolOf(sim, devices.root.pool), devices.root.size ?? '1MiB');
  if (source.server && sim.flavor === 'incus') refuse(404, "The requested image couldn't be found");
  if (source.type === 'image')
    instance._content.write(Buffer.from(`image ${source.fingerprint ?? source.alias}`), 0);
  return sim.operation(call, 'create instance', name, () => sim.instances.push(instance));
}

function update(call, name) {
  const [instance, { sim, body }] = [instanceOf(call, name), call];
  const {
    config,
    devices,
    profiles,
    _content = instance._content,
  } = body.restore ? found(instance._snapshots.get(body.restore), 'Snapshot') : body;
  return sim.operation(call, 'update', name, () => {
    requireValid(sim, { config, devices, profiles });
    if (runs(instance) && Object.keys(instance.devices).some((key) => !devices[key]))
      refuse(500, 'The guest did not let go of the device');
    Object.assign(instance, structuredClone({ config, devices, profiles }), {
      description: body.description,
    });
    // The settings come first, and stay if the disk then fails.
    if (body.restore && sim.fails('restore disk', name)) refuse(500, 'Failed to restore snapshot rootfs');
    instance._content = body.restore ? _content.clone() : _content;
  });
}

function setState(call, name) {
  const [instance, { sim, body }] = [instanceOf(call, name), call];
  return sim.operation(call, body.action, name, () => {
    const isOff = instance.status_code === 102;
    if (isOff !== (body.action === 'start'))
      refuse(400, `The instance is already ${isOff ? 'stopped' : 'running'}`);
    if (isOff && instance.config['security.protection.start'])
      refuse(400, 'Instance has startup protection enabled');
    instance.status_code = isOff ? 103 : 102;
    if (!runs(instance)) return;
    for (const [device, { type, hwaddr }] of Object.entries(expanded(sim, instance)))
      if (type === 'nic' && !hwaddr) instance.config[`volatile.${device}.hwaddr`] ??= '00:16:3e:00:00:01';
    sim.started.push(structuredClone(shown(instance)));
    sim.onStart(instance);
  });
}

const addressed = (hwaddr, address) => ({
  hwaddr,
  addresses: [
    { address: 'fe80::1', scope: 'link' },
    { address, scope: 'global' },
  ],
});

export const instanceRoutes = {
  'GET /instances'({ sim, url }) {
    const filter = url.searchParams.get('filter');
    const [, key, value] = filter
      ? (/^config\.(\S+) eq (\S+)$/.exec(filter) ?? refuse(400, 'Invalid filter'))
      : [];
    return sim.instances
      .filter(({ config }) => !key || config[key] === value)
      .map((each) => ({ ...shown(each), expanded_devices: expanded(sim, each) }));
  },
  'POST /instances': create,
  'GET /instances/{}': (call, name) => shown(instanceOf(call, name)),
  'PUT /instances/{}': update,
  // It merges the keys, and keeps whatever it is not given (Incus, instancePatch).
  'PATCH /instances/{}'(call, name) {
    const instance = instanceOf(call, name);
    const config = { ...instance.config, ...call.body.config };
    requireValid(call.sim, { ...instance, config });
    instance.config = config;
  },
  'POST /instances/{}'(call, name) {
    const instance = instanceOf(call, name);
    requireName(call.sim, call.body.name);
    if (runs(instance)) refuse(400, 'Renaming of running instance not allowed');
    return call.sim.operation(call, 'rename', name, () => Object.assign(instance, { name: call.body.name }));
  },
  'DELETE /instances/{}'(call, name) {
    const instance = instanceOf(call, name);
    if (runs(instance)) refuse(400, 'Instance is running');
    return call.sim.operation(call, 'delete instance', name, () =>
      call.sim.instances.splice(call.sim.instances.indexOf(instance) >>> 0, 1),
    );
  },
  'GET /instances/{}/state'(call, name) {
    const { status_code, config } = instanceOf(call, name);
    return {
      status_code,
      network: {
        docker0: addressed('02:42:00:00:00:01', '172.17.0.1'),
        enp5s0: addressed(config['volatile.worker.hwaddr'], '10.0.0.7'),
      },
    };
  },
  'PUT /instances/{}/state': setState,
  'POST /instances/{}/backups': (call, name) =>
    call.sim.operation(call, 'backup', name, () =>
      Object.assign(instanceOf(call, name), { _backup: instanceOf(call, name)._content.read() }),
    ),
  'GET /instances/{}/backups/{}/export': (call, name) =>
    instanceBackup(found(instanceOf(call, name)._backup, 'Backup')),
  ...snapshotRoutes('/instances/{}', instanceOf),
};
