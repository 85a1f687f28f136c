import { InjectedFault } from '@drover/testkit';
import { listen } from '../../../../../test/support/servers.js';
import { Backlog } from '../../../../../test/support/simulators.js';
import { attachmentRoutes } from './attachments.js';
import { directoryRoutes } from './directory.js';
import { estate, ocid, shapes, tenancy, user } from './estate.js';
import { imageRoutes } from './images.js';
import { instanceRoutes } from './instances.js';
import { storageRoutes } from './storage.js';
import { isSigned, must, newKey, notFound, Refusal } from './wire.js';

export const key = newKey();
const gone = ['TERMINATED', 'DETACHED', 'DELETED'];
export const lives = ({ lifecycleState }) => !gone.includes(lifecycleState);

/** Each is `operation METHOD path`, by the SDK's name for the operation. */
export const routes = Object.entries({
  ...directoryRoutes,
  ...imageRoutes,
  ...storageRoutes,
  ...instanceRoutes,
  ...attachmentRoutes,
}).map(([line, handle]) => {
  const [operation, method, path] = line.split(' ');
  const prefix = /^\/n(\/|$)/.test(path) ? '' : '/20160918';
  return {
    operation,
    method,
    path,
    handle,
    pattern: new RegExp(`^${prefix}${path.replaceAll('*', '([^/]+)')}$`),
  };
});

/** OCI writes `null` for a field that has no value. */
function publicPart(thing) {
  if (typeof thing !== 'object') return thing;
  const shown = {};
  for (const name in thing) if (name[0] !== '_') shown[name] = thing[name] ?? null;
  return shown;
}

function checkLabels({ freeformTags = {}, displayName = '' }) {
  const tags = Object.entries(freeformTags);
  must(
    tags.length <= 10 && tags.every(([key, value]) => !/[ .]/.test(key) && value.length <= 256),
    'Invalid tags',
  );
  must(displayName.length <= 255, 'displayName size must be between 1 and 255');
}

/** Gives nothing for a request that is cut off. */
const bodyOf = (request) =>
  new Promise((resolve) => {
    const chunks = [];
    request.on('data', (chunk) => chunks.push(chunk)).on('end', () => resolve(Buffer.concat(chunks)));
    request.on('error', () => resolve(undefined));
  });

/** A region of one tenancy. Fields that start with `_` are the simulator's own, and are never sent. */
export class Simulator {
  /** How many requests pass before a change is complete. */
  lag = 0;
  pageSize = 100;
  startsWithEmptyPage = false;
  /** The most of a console that one reply holds. */
  consoleBytes = 2 ** 20;
  gate;
  /** Whether an instance takes another boot volume of its image, which OCI does not promise. */
  swapsBootVolumes = true;
  /** What a guest prints on its console when it starts. */
  guestOutput = '\u001b[0;32mOK\u001b[0m\r\nweb login: ';
  shapes = shapes;
  /** May throw a {@link Refusal} in place of an operation. */
  before = (_call) => {};
  /** May throw after an operation has had its effect. */
  after = (_call) => {};
  /** Gives the text of a successful reply, as a proxy may change it. */
  rewrite = (call) => call.reply;
  /** By kind of thing: why the next one fails after it was accepted. */
  failures = {};
  keys = new Map([[`${tenancy}/${user}/${key.fingerprint}`, key.publicKey]]);
  things = new Map();
  calls = [];
  private tokens = new Map();
  private readonly backlog = new Backlog();
  private count = 0;
  private server;

  static async start({ tls = undefined, ...settings } = {}) {
    const sim = Object.assign(new Simulator(), settings);
    for (const [kind, list] of Object.entries(estate)) for (const each of list) sim.add(kind, each);
    sim.server = await listen((request, response) => sim.serve(request, response), tls);
    return sim;
  }

  get endpoints() {
    const { url } = this.server;
    return { core: url, identity: url, object_storage: url };
  }

  get connection() {
    const { endpoints } = this;
    return {
      region: 'us-phoenix-1',
      tenancy,
      user,
      private_key_data: key.pem,
      endpoints,
      poll_interval_seconds: 0.001,
    };
  }

  close() {
    this.server.close();
  }

  add(kind: string, fields) {
    checkLabels(fields);
    const thing = {
      id: ocid(kind, `n${++this.count}`),
      timeCreated: new Date().toISOString(),
      _kind: kind,
      ...fields,
    };
    this.things.set(thing.id, thing);
    return thing;
  }

  /** Tags are replaced as a whole. */
  update(thing, fields) {
    checkLabels(fields);
    return Object.assign(thing, fields);
  }

  /** Also what is deleted, as OCI lists it. */
  all(kind: string) {
    return [...this.things.values()].filter(({ _kind }) => _kind === kind);
  }

  living(kind: string) {
    return this.all(kind).filter(lives);
  }

  get(id: string, ...kinds: string[]) {
    const thing = this.things.get(id);
    if (kinds.includes(thing?._kind)) return thing;
    throw notFound();
  }

  /** A list, with the filters that OCI's lists have. */
  list(kind: string, { compartmentId, ...query }) {
    must(compartmentId, 'compartmentId is required');
    if (compartmentId !== tenancy) this.get(compartmentId, 'compartment');
    const filters = Object.entries(query).filter(([name]) => name !== 'page');
    return this.all(kind).filter(
      (each) =>
        [compartmentId, ''].includes(each.compartmentId) &&
        filters.every(([name, value]) => each[name] === value),
    );
  }

  later(work) {
    if (this.lag === 0) work();
    else this.backlog.add(work, this.lag);
  }

  /** Takes a thing through a passing state. */
  move(thing, through: string, to: string, then = () => {}) {
    thing.lifecycleState = through;
    this.later(() => {
      if (thing.lifecycleState !== through) return;
      thing.lifecycleState = to;
      then();
    });
    return thing;
  }

  /** Gives the reason if this new thing is to fail, and records it in a work request. */
  failureOf(thing) {
    const message = this.failures[thing._kind];
    delete this.failures[thing._kind];
    thing._errors = message ? [{ code: 'InternalError', message, timestamp: thing.timeCreated }] : [];
    return message;
  }

  settle() {
    this.backlog.settle();
  }

  inventory() {
    this.settle();
    return [...this.things.values()].filter(lives).map(({ id, displayName = '' }) => `${id} ${displayName}`);
  }

  sent(operation: string) {
    return this.calls.filter((call) => call.operation === operation);
  }

  private perform(route, call) {
    this.before(call);
    const token = call.headers['opc-retry-token'];
    const [request, first] = [`${call.operation} ${call.ids} ${call.raw}`, this.tokens.get(token)];
    must((token ?? '').length <= 64, 'The retry token is too long');
    must(
      !first || first.request === request,
      'The token was used for another request',
      409,
      'InvalidatedRetryToken',
    );
    const result = first?.result ?? route.handle(this, call);
    if (token) this.tokens.set(token, { request, result });
    this.after(call);
    return result;
  }

  private async serve(request, response) {
    const raw = await bodyOf(request);
    if (!raw) return;
    try {
      must(
        isSigned(request, raw, this.keys),
        'The required information to complete authentication was not provided or was incorrect.',
        401,
        'NotAuthenticated',
      );
      const [url, { method, headers }] = [new URL(request.url, 'http://oci'), request];
      const route = routes.find((each) => each.method === method && each.pattern.test(url.pathname));
      if (!route) throw notFound();
      const call = {
        ...{
          operation: route.operation,
          method,
          headers,
          raw,
          query: Object.fromEntries(url.searchParams),
          reply: undefined,
        },
        ids: route.pattern.exec(url.pathname).slice(1).map(decodeURIComponent),
        body:
          raw.length > 0 && headers['content-type'] === 'application/json'
            ? JSON.parse(raw.toString())
            : undefined,
      };
      this.calls.push(call);
      this.backlog.advance();
      const work = () => this.perform(route, call);
      this.answer(
        response,
        call,
        await (this.gate?.[method === 'GET' ? 'read' : 'change'](route.operation, work) ?? work()),
      );
    } catch (error) {
      if (error instanceof InjectedFault && error.retryable) return void response.destroy();
      const { status = error instanceof InjectedFault ? 400 : 501, code = 'Failed', message } = error;
      response
        .writeHead(status, { 'content-type': 'application/json' })
        .end(JSON.stringify({ code, message }));
    }
  }

  private answer(response, call, result) {
    if (result === undefined) return response.writeHead(204).end();
    if (result.text) {
      const headers = { 'content-type': 'text/plain', 'opc-bytes-remaining': result.remaining };
      return response.writeHead(200, headers).end(result.text);
    }
    const headers = {
      'content-type': 'application/json',
      ...(result._errors && { 'opc-work-request-id': result.id }),
    };
    let shown = result;
    if (Array.isArray(result) && call.operation !== 'listAvailabilityDomains') {
      const [, start = '0'] =
        call.query.page === undefined
          ? []
          : (/^a\+b\/(\d+)==$/.exec(call.query.page) ?? must(false, 'Invalid page'));
      const isEmpty = this.startsWithEmptyPage && call.query.page === undefined;
      const end = isEmpty ? 0 : Number(start) + this.pageSize;
      shown = result.slice(Number(start), end);
      if (end < result.length) headers['opc-next-page'] = `a+b/${end}==`;
    }
    call.reply = JSON.stringify(Array.isArray(shown) ? shown.map(publicPart) : publicPart(shown));
    return response.writeHead(200, headers).end(this.rewrite(call));
  }
}
