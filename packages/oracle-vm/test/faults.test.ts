import { standaloneContext } from '@drover/core/toolkit';
import { memoryStore } from '@drover/testkit';
import { describe, expect, test } from 'vitest';
import { selfSigned } from '../../../test/support/certificates.js';
import { failsWith } from '../../../test/support/disks.js';
import { plain } from '../../../test/support/replicas.js';
import { importing as importingFast } from './support/manager.js';
import { abortJob, startJob } from './support/simulator/jobs.js';
import { cloneVm } from './support/simulator/machines.js';
import { templatePassword } from './support/simulator/simulator.js';

/** Here jobs take a while. */
const importing = (options = {}, setup = {}) =>
  importingFast(options, { ...setup, settings: { lag: 1, ...setup.settings } });
const failing = (job, message) => (name) => (name === job ? message : undefined);
const once = (route, work) => {
  let isDone = false;
  return (call) => {
    if (isDone || (call.route ?? call) !== route) return undefined;
    isDone = true;
    return work(call);
  };
};
const machinesOf = (sim) => sim.all('Vm').map(({ name }) => name);

describe('the connection', () => {
  test('a wrong password is named, tried once, and not shown', async () => {
    const { sim, replica } = await importing({}, { connection: { password: 'hunter2' } });
    expect((await replica.check({ deploy: plain })).concerns).toMatchObject([
      {
        code: 'auth-failed',
        message: expect.stringMatching(/^(?!.*hunter2).*401.*Check username and password/),
      },
    ]);
    expect(sim.calls).toHaveLength(1);
  });

  test('an untrusted certificate is named and is sent nothing, unless cacert or allow_untrusted vouch for it', async () => {
    const settings = { tls: selfSigned() };
    const { sim, target } = await importing({}, { settings, connection: { cacert: undefined } });
    await failsWith(target.listChoices(), 'UNTRUSTED_HOST', 'cacert');
    expect(sim.calls).toEqual([]);
    for (const connection of [{}, { cacert: undefined, allow_untrusted: true }])
      expect(await (await importing({}, { settings, connection })).concerns('error')).toEqual([]);
  });

  test.each([
    [404, '<html>no</html>', 'INVALID_INPUT', 'No Oracle VM Manager answers at'],
    [200, '<html>Sign in</html>', 'PLATFORM_FAILED', 'is not what Oracle VM Manager 3.3 or later sends'],
    [403, '', 'PERMISSION_DENIED', "one of the manager's administrators"],
    [500, '{"message":"GEN_000001: Broken."}', 'PLATFORM_FAILED', 'status 500: GEN_000001: Broken.'],
  ])('the reply %i %s is %s at once', async (status, text, code, message) => {
    const { sim, target } = await importing({}, { settings: { intercept: () => ({ status, text }) } });
    await failsWith(target.listChoices(), code, message);
    expect(sim.calls).toHaveLength(1);
  });

  test('throttling and outages are survived at every kind of call', async () => {
    const { sim, migrate, replica } = await importing();
    const counts = new Map();
    sim.intercept = ({ route, method }) => {
      counts.set(route, (counts.get(route) ?? 0) + 1);
      const status = [429, 503, ...(method === 'GET' ? [500, 502] : [])][counts.get(route) - 1];
      return status && { status, text: '<html>Busy</html>' };
    };
    await migrate();
    await replica.remove();
    expect([counts.size > 25, machinesOf(sim), sim.all('VirtualDisk').length]).toEqual([
      true,
      ['ol7', 'web'],
      2,
    ]);
  });

  test('a change whose fate is unknown is not sent twice', async () => {
    const route = 'POST /Repository/{id}/VirtualDisk';
    const { sim, replica } = await importing(
      {},
      { settings: { intercept: once(route, () => ({ status: 504 })) } },
    );
    await expect(replica.sync()).rejects.toMatchObject({ retryable: true });
    expect(sim.callsOf(route)).toHaveLength(1);
  });

  test('a manager that is starting is waited for, and one that stays so is named', async () => {
    const { sim, migrate } = await importing();
    sim.manager.managerRunState = 'STARTING';
    sim.intercept = () =>
      void (sim.calls.length === 10 && Object.assign(sim.manager, { managerRunState: 'RUNNING' }));
    await migrate();
    expect(new Set(sim.calls.slice(0, 10).map(({ route }) => route))).toEqual(new Set(['GET /Manager']));

    const stuck = await importing({}, { connection: { operation_timeout_seconds: 0.02 } });
    stuck.sim.manager.managerRunState = 'STARTING';
    await failsWith(stuck.target.listChoices(), 'TIMEOUT', 'The manager is STARTING');
  });

  test('the 404 of a manager that restarts is not taken for a deleted disk', async () => {
    const { sim, target, machine } = await importing();
    const context = standaloneContext(target);
    const volume = await target.createVolume({ vm: machine.vm, disk: machine.vm.disks[0] }, context);
    sim.intercept = once('GET /VirtualDisk/{id}', () => ({ status: 404 }));
    expect(await target.hasVolume(volume, context)).toBe(true);
    sim.intercept = () => ({ status: 404 });
    await failsWith(target.hasVolume(volume, context), 'INVALID_INPUT', 'that the manager has started');
  });

  test('no password reaches events, errors or stored state, even from servers that repeat it', async () => {
    const [written, inner] = [[], memoryStore()];
    async function acquire(key, call) {
      const lease = await inner.acquire(key, call);
      const put = (records) => {
        const all = [...records];
        written.push(...all.map(([, content]) => String(Buffer.from(content))));
        return lease.put(all);
      };
      return { ...lease, put };
    }
    const { sim, replica, migrate, events } = await importing({}, { store: { ...inner, acquire } });
    const { username, password } = sim.connection;
    const secrets = [password, Buffer.from(`${username}:${password}`).toString('base64'), templatePassword];
    const failure = () => replica.sync().catch((error) => error.message);
    sim.failJob = failing('Clone Vm', `Saw ${secrets.join(' and ')}`);
    const errors = [await failure()];
    sim.failJob = undefined;
    sim.named('Vm', 'ol7')._username = 'other';
    errors.push(await failure());
    sim.named('Vm', 'ol7')._username = 'root';
    await migrate();
    expect(errors).toEqual([expect.stringContaining('Saw'), expect.stringContaining('refused root with')]);
    expect(written.join()).toContain('drover-worker-');
    const everything = JSON.stringify([errors, events, written, sim.calls.map(({ body }) => body)]);
    expect(secrets.filter((secret) => everything.includes(secret))).toEqual([]);
  });
});

describe('jobs', () => {
  test.each([
    ['Create Virtual Disk', 'OSError: [Errno 28] No space left on device', 'NO_SPACE', false],
    ['Clone Vm', 'OVMAPI_4010E The server failed', 'PLATFORM_FAILED', true],
    ['Start Vm', 'Not enough free memory', 'PLATFORM_FAILED', false],
    ['Map Disk', 'Device not connected', 'PLATFORM_FAILED', true],
    ['Clone Virtual Disk', 'Reflink failed', 'PLATFORM_FAILED', false],
  ])('a failed %s is named with its job, and leaves nothing', async (job, message, code, failsInChild) => {
    const { sim, replica, before } = await importing(
      {},
      { settings: { failJob: failing(job, message), failsInChild } },
    );
    await failsWith(replica.sync(), code, `failed: ${message}. See job 0004`);
    await replica.remove();
    expect(sim.inventory()).toEqual(before);
  });

  test.each(['Create Virtual Disk', 'Clone Vm', 'Clone Virtual Disk'])(
    'what a %s has made before its child failed is deleted',
    async (job) => {
      const settings = { failJob: failing(job, 'Too late'), failsInChild: true, failsLate: true };
      const { sim, replica, before } = await importing({}, { settings });
      await failsWith(replica.sync(), 'PLATFORM_FAILED', 'Too late');
      await replica.remove();
      expect(sim.inventory()).toEqual(before);
    },
  );

  test('one that a person aborts is a failure', async () => {
    const { sim, replica } = await importing({}, { settings: { lag: 3 } });
    sim.intercept = once('GET /Job/{id}', () => void abortJob(sim, [...sim.running][0], 'admin'));
    await failsWith(replica.sync(), 'PLATFORM_FAILED', 'admin aborted it');
  });

  test('a copy that outlasts copy_timeout_seconds is aborted', async () => {
    const { sim, replica } = await importing(
      {},
      { connection: { copy_timeout_seconds: 0.02 }, settings: { lag: 0 } },
    );
    sim.intercept = ({ route }) =>
      void Object.assign(sim, { lag: route === 'PUT /VirtualDisk/{id}/clone' ? 1e9 : 0 });
    await failsWith(replica.sync(), 'TIMEOUT', /Cloning drover-web.*copy_timeout_seconds/);
    expect([sim.running.size, sim.callsOf('PUT /Job/{id}/abort').length]).toEqual([0, 1]);
  });

  test("someone else's lock is waited out at every kind of change, with one failed try each", async () => {
    const { sim, migrate, replica } = await importing();
    const met = new Set();
    sim.intercept = ({ route, method, parts: [kind, id] }) => {
      if (method === 'GET' || !id || met.has(route) || route.startsWith('DELETE /Repository')) return;
      met.add(route);
      startJob(sim, 'Refresh', [sim.get(kind, id)], () => {}, { user: 'admin', lag: 4 });
    };
    await migrate();
    await replica.remove();
    const failed = sim.all('Job').filter(({ jobRunState }) => jobRunState === 'FAILURE');
    expect([met.size, failed.length, machinesOf(sim)]).toEqual([11, 11, ['ol7', 'web']]);
  });

  test('a lock that stays is named', async () => {
    const { sim, replica } = await importing({}, { connection: { operation_timeout_seconds: 0.02 } });
    sim.named('Repository', 'main').locked = true;
    await failsWith(replica.sync(), 'TIMEOUT', /main of type Repository is locked.*still waits/);
  });

  test("an object that changed since it was read is read again, and keeps the other's change", async () => {
    const { sim, migrate } = await importing();
    sim.intercept = once(
      'PUT /Vm/{id}',
      () => void Object.assign(sim.clones[0], { generation: 9, memory: 2048 }),
    );
    await migrate();
    const ofWorker = sim.callsOf('PUT /Vm/{id}').filter(({ parts }) => parts[1] === sim.clones[0]._id);
    expect(ofWorker.map(({ body }) => [body.generation, body.memory])).toEqual([
      [0, 1024],
      [9, 2048],
    ]);
  });
});

describe('starting', () => {
  async function deployed() {
    const { sim, target, replica } = await importing();
    await replica.sync();
    const { vm } = await replica.deploy({ ...plain, start: false });
    return {
      sim,
      stop: () => target.stopVm(vm, standaloneContext(target)),
      machine: sim.get('Vm', vm.id),
      start: () => target.startVm(vm, standaloneContext(target)),
    };
  }

  test('after a lost reply the machine is off, and a repeat starts it once', async () => {
    const { sim, machine, start } = await deployed();
    sim.loses = once('PUT /Vm/{id}/start', () => true);
    await failsWith(start(), 'CONNECTION_FAILED');
    expect([machine.vmRunState, sim.running.size]).toEqual(['STOPPED', 0]);
    await start();
    await start();
    expect(machine.vmRunState).toBe('RUNNING');
  });

  test('stopping it again survives a lost reply', async () => {
    const { sim, machine, start, stop } = await deployed();
    await start();
    sim.calls = [];
    sim.loses = once('PUT /Vm/{id}/kill', () => true);
    await stop();
    expect([machine.vmRunState, sim.callsOf('PUT /Vm/{id}/kill').length]).toEqual(['STOPPED', 1]);
  });

  test('a machine that someone else is starting is waited for, and a suspended one is not killed', async () => {
    const { sim, machine, start } = await deployed();
    Object.assign(machine, { vmRunState: 'STARTING', serverId: sim.server });
    sim.calls = [];
    sim.intercept = () => void (sim.calls.length === 3 && Object.assign(machine, { vmRunState: 'RUNNING' }));
    await start();
    machine.vmRunState = 'SUSPENDED';
    await failsWith(start(), 'PLATFORM_FAILED', 'It is SUSPENDED');
    expect(machine.vmRunState).toBe('SUSPENDED');
  });
});

describe('a clone whose reply is lost', () => {
  const route = 'PUT /Vm/{id}/clone';
  function cloneAs(sim, user, change = (_) => {}) {
    const work = () => cloneVm(sim, sim.named('Vm', 'ol7'), sim.pool, sim.named('Repository', 'main'));
    change(startJob(sim, 'Clone Vm', [], work, { user, lag: 0 }).resultId);
  }

  test.each([route, 'PUT /VirtualDisk/{id}/clone'])('at %s is found by its job and deleted', async (lost) => {
    const { sim, replica, before } = await importing(
      {},
      { settings: { lag: 5, loses: once(lost, () => true) } },
    );
    await failsWith(replica.sync(), 'CONNECTION_FAILED');
    await replica.remove();
    expect(sim.inventory()).toEqual(before);
  });

  test.each([
    ["another account's", (sim) => cloneAs(sim, 'admin')],
    ['one that runs', (sim) => cloneAs(sim, 'drover', (vm) => Object.assign(vm, { vmRunState: 'RUNNING' }))],
    [
      'one with another name',
      (sim) => cloneAs(sim, 'drover', (vm) => Object.assign(vm, { name: 'ol7.test' })),
    ],
    ['one made much later', (sim) => cloneAs(Object.assign(sim, { clock: sim.clock + 61_000 }), 'drover')],
  ])('is told from %s, and from an earlier one', async (_, other) => {
    const { sim, replica } = await importing(
      {},
      { prepare: (each) => cloneAs(each, 'drover'), settings: { lag: 0 } },
    );
    sim.loses = once(route, () => other(sim) ?? true);
    await failsWith(replica.sync(), 'CONNECTION_FAILED');
    expect(sim.all('Vm').slice(1)).toEqual([sim.clones[0], sim.clones[2]]);
  });

  test('is left, with a warning, where another looks the same', async () => {
    const { sim, replica, warnings } = await importing({}, { settings: { lag: 0 } });
    sim.loses = once(route, () => cloneAs(sim, 'drover') ?? true);
    await failsWith(replica.sync(), 'CONNECTION_FAILED');
    expect(machinesOf(sim)).toEqual(['ol7', 'ol7.0', 'ol7.1']);
    expect(warnings()).toContainEqual(expect.stringMatching(/One of ol7\.0 .* and ol7\.1 .* is left over/));
  });

  test('is not looked for after a plain refusal', async () => {
    const { sim, replica } = await importing();
    sim.intercept = once(route, () => cloneAs(sim, 'drover') ?? { status: 400 });
    await failsWith(replica.sync(), 'PLATFORM_FAILED');
    expect(machinesOf(sim)).toEqual(['ol7', 'ol7.0']);
  });
});
