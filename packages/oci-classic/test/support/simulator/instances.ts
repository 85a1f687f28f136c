import { randomUUID } from 'node:crypto';
import { slowShutdown } from '../../../../../test/support/slow-guest.js';
import { checkFree } from './storage.js';
import { fields, need } from './wire.js';

function checkInterface(sim, given) {
  if (!given.ipnetwork) {
    fields(given, '', 'dns model nat seclists name_servers search_domains');
    for (const name of given.seclists ?? []) sim.get('seclist', name, 400);
    return need([undefined, 'ippool:/oracle/public/ippool'].includes(given.nat), 400, 'Bad nat');
  }
  fields(
    given,
    'ipnetwork',
    'dns ip address is_default_gateway nat vnic vnicsets name_servers search_domains',
  );
  const prefix = sim.get('network/v1/ipnetwork', given.ipnetwork, 400).ipAddressPrefix.replace(/0\/24$/, '');
  need(given.ip?.startsWith(prefix) ?? true, 400, 'The address is outside the network');
  for (const nat of given.nat ?? []) sim.get(...nat.split(':'), 400);
  const beside = sim.all('instance').flatMap(({ networking }) => Object.values(networking));
  for (const key of ['ip', 'address'].filter((each) => given[each]))
    need(
      !beside.some((each) => each.ipnetwork === given.ipnetwork && each[key] === given[key]),
      409,
      `${key} in use`,
    );
}

function checkLaunch(sim, spec) {
  const optional =
    'attributes boot_order desired_state imagelist label networking sshkeys storage_attachments tags';
  fields(spec, 'name shape', optional);
  sim.checkName(spec.name);
  sim.get('shape', spec.shape, 400);
  for (const key of spec.sshkeys ?? []) need(sim.get('sshkey', key, 400).enabled, 400, 'The key is disabled');
  const attached = spec.storage_attachments ?? [];
  for (const { index, volume } of attached) {
    need(index >= 1 && index <= 10, 400, 'The index is out of range');
    checkFree(sim, volume);
  }
  if (spec.boot_order) {
    const boot = need(
      String(spec.boot_order) === '1' && attached.find(({ index }) => index === 1),
      400,
      'Boot from 1',
    );
    need(sim.get('storage/volume', boot.volume).bootable, 400, 'The volume is not bootable');
  } else sim.get('imagelist', spec.imagelist, 400);
  const interfaces = Object.entries(spec.networking ?? {});
  need(
    interfaces.every(([device]) => /^eth[0-7]$/.test(device)),
    400,
    'Only eth0 to eth7',
  );
  need(
    interfaces.filter(([, each]) => !each.ipnetwork).length <= 1,
    400,
    'One interface on the shared network',
  );
  for (const [, given] of interfaces) checkInterface(sim, given);
}

function plugIn(sim, instance) {
  const network = {};
  for (const [device, given] of Object.entries(instance.networking)) {
    const number = sim.next();
    const prefix = given.ipnetwork
      ? sim.get('network/v1/ipnetwork', given.ipnetwork).ipAddressPrefix
      : '10.196.0.0/24';
    const mac = given.address ?? `c6:b0:09:f4:bc:${number.toString(16).padStart(2, '0')}`;
    network[`nimbula_vcable-${device}`] = { address: [mac, given.ip ?? prefix.replace('0/24', number)] };
    if (given.ipnetwork) continue;
    instance.vcable_id = `${sim.home}/${randomUUID()}`;
    const association = {
      name: `${sim.home}/${randomUUID()}`,
      vcable: instance.vcable_id,
      ip: `203.0.113.${number}`,
    };
    if (given.nat) sim.add('ip/association', association);
  }
  instance.attributes = { ...instance.attributes, network };
  instance.ip = Object.values(network)[0].address[1];
}

function move(sim, instance) {
  const { desired_state: state } = instance;
  const failure = sim.failNext.delete(state) && { state: 'error', error_reason: 'No node has room' };
  sim.later(() => {
    Object.assign(instance, failure || { state });
    instance._hasRun ||= instance.state === 'running';
  });
}

export function launch(sim, { storage_attachments = [], ...spec }) {
  const id = randomUUID();
  const instance = sim.add('instance', {
    ...{
      id,
      imagelist: null,
      boot_order: [],
      sshkeys: [],
      tags: [],
      attributes: {},
      networking: { eth0: {} },
    },
    ...{
      desired_state: 'running',
      platform: 'linux',
      ip: '0.0.0.0',
      vcable_id: null,
      error_reason: '',
      ...spec,
    },
    ...{ name: `${spec.name}/${id}`, state: 'queued' },
  });
  // A stopped instance is taken to show no volumes, which is the worst that its manual allows.
  Object.defineProperty(instance, 'storage_attachments', {
    enumerable: true,
    get: () =>
      sim
        .attachmentsOf(instance)
        .filter(({ state }) => state === 'attached' && instance.state === 'running')
        .map(({ index, storage_volume_name, name }) => ({ index, storage_volume_name, name })),
  });
  for (const { index, volume } of storage_attachments)
    sim.add('storage/attachment', {
      ...{ name: `${instance.name}/${randomUUID()}`, index, state: 'attached', _atLaunch: true },
      ...{ instance_name: instance.name, storage_volume_name: volume },
    });
  sim.later(() => plugIn(sim, instance));
  move(sim, instance);
  sim.launched.push(instance);
  return instance;
}

export function launchPlan(sim, body) {
  fields(body, 'instances', 'relationships');
  for (const spec of body.instances) checkLaunch(sim, spec);
  return { relationships: [], instances: body.instances.map((spec) => launch(sim, spec)) };
}

/** Makes a guest slow over its next shutdown. */
export function slowDown(instance) {
  instance._slowGuest = slowShutdown(() => Object.assign(instance, { state: 'shutdown' }));
  return instance._slowGuest;
}

export const instances = {
  update(sim, instance, body) {
    fields(body, 'name', 'desired_state tags');
    need(['running', 'shutdown'].includes(body.desired_state), 400, 'Bad state');
    need(
      instance.boot_order.length > 0,
      400,
      'Only an instance with a persistent boot disk can be shut down',
    );
    const { desired_state, tags = [] } = body;
    // "Update an Instance" does not say that one can turn round on its way down, so the worse is assumed.
    need(instance.state !== 'stopping' || desired_state === 'shutdown', 409, 'The instance is stopping');
    const isThere = instance.state === desired_state;
    Object.assign(instance, { desired_state, tags });
    if (isThere) return instance;
    instance.state = desired_state === 'running' ? 'starting' : 'stopping';
    if (desired_state === 'running' || !instance._slowGuest?.hear()) move(sim, instance);
    return instance;
  },
  onDeleted(sim, instance) {
    for (const { name } of sim.attachmentsOf(instance)) sim.remove('storage/attachment', name);
    for (const { name, vcable } of sim.all('ip/association'))
      if (vcable === instance.vcable_id) sim.remove('ip/association', name);
  },
};
