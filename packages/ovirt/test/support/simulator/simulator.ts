import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { parseXml } from '@drover/core/xml';
import { FaultInjector, InjectedFault, MemoryDisk } from '@drover/testkit';
import { Refusal, refuse } from '../../../../../test/support/refusals.js';
import { listen } from '../../../../../test/support/servers.js';
import { Backlog } from '../../../../../test/support/simulators.js';
import { addDisk, diskRoutes } from './disks.js';
import { serveImage, transferRoutes } from './imageio.js';
import { addNic, addVm, attach, machineRoutes } from './machines.js';
import { pointRoutes } from './points.js';
import { systems } from './systems.js';
import { found, json, link, listOf, searched, xml } from './wire.js';

const versionOf = (text) =>
  Object.fromEntries(text.split('.').map((part, index) => [['major', 'minor', 'build'][index], part]));
const cpuList =
  '3:Intel Westmere Family:aes,model_Westmere:Westmere:x86_64; 4:Secure Intel Westmere Family:aes:Westmere,+pcid,+ssbd:x86_64';

const directoryRoutes = {
  'GET ': ({ sim }) => xml('api', { product_info: { version: versionOf(sim.version) } }),
  'GET /clusters': ({ sim }) => listOf('cluster', sim.clusters.values()),
  'GET /clusters/{id}/networks': ({ sim }) =>
    listOf(
      'network',
      [...sim.networks.values()].filter(({ _isElsewhere }) => !_isElsewhere),
    ),
  'GET /networks': ({ sim }) => listOf('network', sim.networks.values()),
  'GET /vnicprofiles': ({ sim }) => listOf('vnic_profile', sim.profiles.values()),
  'GET /storagedomains': ({ sim }) =>
    listOf(
      'storage_domain',
      // Any other status belongs to a data center.
      [...sim.domains.values()].map((each) => ({
        ...each,
        status: each.status === 'unattached' ? each.status : undefined,
      })),
    ),
  'GET /datacenters/{id}/storagedomains': ({ sim }) => listOf('storage_domain', sim.domains.values()),
  'GET /templates': ({ sim }) => listOf('template', sim.templates.values()),
  'GET /templates/{id}/diskattachments': ({ sim }, id) =>
    listOf('disk_attachment', found(sim.templates.get(id))._disks.map(link)),
  'GET /templates/{id}/nics': ({ sim }, id) =>
    listOf(
      'nic',
      found(sim.templates.get(id))._profiles.map((each) => ({ vnic_profile: link(each) })),
    ),
  'GET /operatingsystems': () =>
    listOf(
      'operating_system',
      Object.entries(systems).map(([name, { tpm = 'unsupported' }], index) => ({
        id: String(index),
        name,
        tpm_support: tpm,
      })),
    ),
  'GET /macpools/{id}': ({ sim }, id) => xml('mac_pool', { id, allow_duplicates: sim.allowsDuplicateMacs }),
  'GET /options/ServerCPUList': () =>
    xml('system_option', { values: { system_option_value: { value: cpuList, version: '4.7' } } }),
  'GET /jobs': ({ sim, url }) => listOf('job', searched(sim.jobs, url)),
  'GET /events': ({ sim, url }) => listOf('event', searched(sim.events, url)),
};

export const routes = Object.entries({
  ...directoryRoutes,
  ...machineRoutes,
  ...diskRoutes,
  ...pointRoutes,
  ...transferRoutes,
}).map(([route, handle]) => ({
  route,
  handle,
  pattern: new RegExp(`^${route.replace(' ', ' /ovirt-engine/api').replace(/\{\w+\}/g, '([^/]+)')}$`),
}));

/** An engine and its imageio on loopback, with real bytes in its disks. Tests change its public fields. */
export class Simulator {
  username = 'admin@internal';
  password = 'p&ss+wörd=';
  version = '4.5.6';
  gate = new FaultInjector();
  /** How many more calls see a thing in its passing state. */
  lag = 1;
  features = ['extents', 'zero', 'flush'];
  maxWriters = 8;
  /** As engines before 4.4.7 do. */
  forgetsTransfers = false;
  allowsDuplicateMacs = false;
  /** For how many times `lag` a machine is powering up, during which it may report its address. */
  bootSteps = 0;
  /** Whether something that was accepted fails later, such as `add vm` or `upload`. */
  fails = (_what) => false;
  /** Sees each call first, and may throw a `Refusal` or return a reply. */
  intercept = (_call) => undefined;

  calls = [];
  /** Each machine that was created through the API, workers too. */
  created = [];
  jobs = [];
  events = [];
  tokens = new Set();
  count = 0;
  private backlog = new Backlog();

  static async start(settings = {}) {
    const maps = [
      'vms',
      'disks',
      'transfers',
      'clusters',
      'domains',
      'networks',
      'profiles',
      'templates',
    ].map((name) => [name, new Map()]);
    const sim = Object.assign(new Simulator(), Object.fromEntries(maps), settings);
    Object.assign(sim, await sim.listen(sim.tls));
    sim.addCluster('Default');
    sim.addDomain('nfs', 'nfs');
    const [management] = ['ovirtmgmt', 'lan'].map((name) => sim.addNetwork(name));
    sim.put('templates', {
      id: '00000000-0000-0000-0000-000000000000',
      name: 'Blank',
      _disks: [],
      _profiles: [],
    });
    sim.addTemplate('debian', { _profiles: [management] });
    return sim;
  }

  /** Also for a second address, as a host has. */
  listen(tls) {
    return listen((request, response) => this.serve(request, response), tls);
  }

  get connection() {
    const { url, username, password } = this;
    return {
      url,
      username,
      password,
      cacert: this.tls?.cert,
      poll_interval_seconds: 0.001,
      operation_timeout_seconds: 30,
      ...this.patience,
    };
  }

  put(collection, fields) {
    const thing = { id: randomUUID(), ...fields };
    this[collection].set(thing.id, thing);
    return thing;
  }

  named(collection, name) {
    return [...this[collection].values()].find((thing) => thing.name === name);
  }

  addCluster(name, level = '4.7', more = {}) {
    const cpu = { type: 'Secure Intel Westmere Family' };
    return this.put('clusters', {
      name,
      bios_type: 'q35_sea_bios',
      cpu,
      version: versionOf(level),
      data_center: { id: 'dc' },
      mac_pool: { id: 'pool' },
      ...more,
    });
  }

  addDomain(name, type, more = {}) {
    return this.put('domains', {
      name,
      available: 2 ** 40,
      critical_space_action_blocker: 5,
      status: 'active',
      storage: { type },
      type: 'data',
      ...more,
    });
  }

  /** Gives its first profile. */
  addNetwork(name, profiles = [name], more = {}) {
    const network = this.put('networks', { name, ...more });
    return profiles.map((profile) => this.put('profiles', { name: profile, network: link(network) }))[0];
  }

  addTemplate(name, more = {}) {
    const _disks = [
      { id: randomUUID(), _content: new MemoryDisk(4096), _domain: this.named('domains', 'nfs') },
    ];
    return this.put('templates', { name, _disks, _profiles: [], _hasAgent: true, ...more });
  }

  /** Adds a running machine on `lan`, whose disks are tracked. `disks` holds fields for each disk, by position. */
  addGuest(name, contents = [], { disks = [], ...fields } = {}) {
    const vm = addVm(this, name, { status: 'up', ...fields });
    for (const [index, content] of contents.entries()) this.addGuestDisk(vm, content, disks[index]);
    addNic(this, vm, this.named('profiles', 'lan'));
    return vm;
  }

  addGuestDisk(vm, content, { attachment = {}, ...fields } = {}) {
    const alias = `${vm.name}_Disk${vm._attachments.length + 1}`;
    const disk = addDisk(this, Buffer.isBuffer(content) ? MemoryDisk.from(content) : content, {
      alias,
      format: 'cow',
      backup: 'incremental',
      ...fields,
    });
    attach(vm, disk, { bootable: vm._attachments.length === 0, ...attachment });
    return disk;
  }

  inventory() {
    const isOpen = ({ phase }) => !/^(succeeded|failed|finished)/.test(phase);
    const parts = (vm) =>
      [...vm._snapshots, ...vm._checkpoints, ...vm._backups.filter(isOpen)].map(
        ({ id }) => `${vm.name} has ${id}`,
      );
    return [
      ...[...this.vms.values()].flatMap((vm) => [`machine ${vm.name}`, ...parts(vm)]),
      ...[...this.disks.keys()].map((id) => `disk ${id}`),
      ...[...this.transfers.values()].filter(isOpen).map(({ id }) => `transfer ${id}`),
    ];
  }

  /** The worker that answers at an address. */
  workerAt({ host }) {
    const vm = [...this.vms.values()].find(
      ({ status, _nics }) => /^(powering_)?up$/.test(status) && JSON.stringify(_nics).includes(`"${host}"`),
    );
    const userData = vm?._body
      .find('file')
      .find((file) => file.text('name') === 'openstack/latest/user_data');
    const plugged = vm?._attachments
      .filter(({ active }) => active)
      .map(({ id, _disk }) => [id, _disk._content]);
    return (
      vm && { cloudInit: userData?.text('content') ?? vm._template._hostKey ?? '', disks: new Map(plugged) }
    );
  }

  callsOf(route) {
    return this.calls.filter((call) => call.route === route);
  }

  later(finish) {
    this.backlog.add(finish, this.lag);
  }

  /** Gives the function that ends it. */
  openJob({ url }, what) {
    const job = {
      id: randomUUID(),
      status: 'started',
      _correlation_id: url.searchParams.get('correlation_id'),
    };
    this.jobs = [...this.jobs.slice(-50), job];
    return (hasFailed) => {
      job.status = hasFailed ? 'failed' : 'finished';
      if (hasFailed)
        this.events.push({
          severity: 'error',
          description: `Failed to ${what}.`,
          correlation_id: job._correlation_id,
        });
    };
  }

  job(call, what, finish) {
    const end = this.openJob(call, what);
    this.later(() => {
      const hasFailed = this.fails(what);
      finish(hasFailed);
      end(hasFailed);
    });
  }

  private signOn({ url, bytes }) {
    const form = new URLSearchParams(String(bytes));
    if (url.pathname.endsWith('/pki-resource')) return { status: 200, body: this.hostAuthority ?? '' };
    if (url.pathname.endsWith('/sso-logout')) return json({ deleted: this.tokens.delete(form.get('token')) });
    const wanted = {
      grant_type: 'password',
      scope: 'ovirt-app-api',
      username: this.username,
      password: this.password,
    };
    if (Object.entries(wanted).some(([key, value]) => form.get(key) !== value))
      return json(
        { error: 'access_denied', error_description: 'Cannot authenticate user: Invalid user credentials.' },
        400,
      );
    const token = randomUUID();
    this.tokens.add(token);
    return json({ access_token: token, token_type: 'bearer' });
  }

  private answer(call, handle, parameters) {
    const intercepted = this.intercept(call);
    if (intercepted) return intercepted;
    this.backlog.advance();
    const { url, headers } = call;
    if (url.pathname.startsWith('/images/')) return serveImage(call);
    if (/^\/ovirt-engine\/(sso\/oauth\/token|services\/(sso-logout|pki-resource))$/.test(url.pathname))
      return this.signOn(call);
    if (!this.tokens.has(headers.authorization?.replace('Bearer ', '')))
      return { status: 401, body: '<html>Unauthorized</html>' };
    if (headers.version !== '4' || headers.accept !== 'application/xml')
      refuse(400, 'Only XML of version 4 is simulated.');
    try {
      return found(handle)(call, ...parameters);
    } catch (error) {
      // The engine opens a job before it validates.
      if (call.method !== 'GET') this.openJob(call, 'validate')(true);
      throw error;
    }
  }

  private async serve(request, response) {
    const { method, headers, socket } = request;
    const [url, bytes] = [new URL(request.url, this.url), await buffer(request).catch(() => Buffer.alloc(0))];
    const line = `${method} ${url.pathname}`;
    const {
      route = line.replace(/\/images\/[^/]+/, '/images'),
      handle,
      pattern,
    } = routes.find((each) => each.pattern.test(line)) ?? {};
    const body = headers['content-type'] === 'application/xml' ? parseXml(bytes, 'the request') : undefined;
    const call = { sim: this, route, method, url, headers, socket, bytes, body };
    // Keep-alives come by the clock, and would make the count of calls differ from run to run.
    const pass =
      method === 'OPTIONS'
        ? (_, work) => work()
        : this.gate[method === 'GET' || !(handle || /images/.test(route)) ? 'read' : 'change'].bind(
            this.gate,
          );
    this.calls.push(call);
    const work = async () => this.answer(call, handle, pattern?.exec(line).slice(1).map(decodeURIComponent));
    call.reply = await pass(route, work).catch((error) => {
      if (error instanceof InjectedFault && error.retryable) return undefined;
      const status = error instanceof Refusal ? error.status : error instanceof InjectedFault ? 400 : 418;
      const detail = status === 418 ? error.stack : error.message;
      return handle
        ? xml('fault', { detail: `[${detail}]`, reason: 'Operation Failed' }, status)
        : { status, body: detail };
    });
    if (!call.reply) return response.destroy();
    response.writeHead(call.reply.status, call.reply.headers);
    return call.reply.pieces
      ? Readable.from(call.reply.pieces).pipe(response)
      : response.end(call.reply.body);
  }
}
