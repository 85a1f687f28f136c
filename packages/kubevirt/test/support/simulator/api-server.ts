import { randomUUID } from 'node:crypto';
import { refuse } from '../../../../../test/support/refusals.js';
import { admitExport } from './exports.js';
import { admitJob } from './jobs.js';
import { admitInstance } from './machines.js';
import { admitMigration } from './migrations.js';
import { requireValid } from './platform.js';
import { keyOf, kindTable } from './world.js';

export function parsePath(method, { pathname, searchParams }) {
  const match =
    /^\/(?:api|apis\/([^/]+))(?:\/([^/]+))?(?:\/namespaces\/([^/]+)(?=\/))?(?:\/([^/]+))?(?:\/([^/]+))?(?:\/([^/]+).*)?$/.exec(
      pathname,
    );
  if (!match) return undefined;
  const [group = '', version, namespace, plural, name, subresource] = match
    .slice(1)
    .map((part) => part && decodeURIComponent(part));
  const reading = name ? 'get' : searchParams.has('watch') ? 'watch' : 'list';
  const verb = { GET: reading, POST: 'create', PUT: 'update', PATCH: 'patch', DELETE: 'delete' }[method];
  return {
    group,
    version,
    namespace,
    plural,
    name,
    subresource,
    verb,
    resource: plural && [plural, subresource].filter(Boolean).join('/'),
  };
}

/** The first role is bound in each namespace but KubeVirt's, and the second everywhere. */
const rulesIn = ({ rules: [near, far] }, namespace) =>
  namespace && namespace !== 'kubevirt' ? [...near, ...far] : far;

function isAllowed(sim, { group, resource, verb, namespace, name }) {
  const allows = (rule) =>
    rule.apiGroups.includes(group) &&
    rule.resources.includes(resource) &&
    rule.verbs.includes(verb) &&
    (rule.resourceNames?.includes(name) ?? true);
  return !sim.denied.includes(`${verb} ${resource}`) && rulesIn(sim, namespace).some(allows);
}

function review(sim, { kind, spec }) {
  const { resourceAttributes: asked } = spec;
  if (kind === 'SelfSubjectRulesReview')
    return { resourceRules: sim.denied.length > 0 ? [] : rulesIn(sim, spec.namespace) };
  return {
    allowed: isAllowed(sim, {
      ...asked,
      resource: [asked.resource, asked.subresource].filter(Boolean).join('/'),
    }),
  };
}

function merged(target, patch) {
  if (typeof patch !== 'object' || Array.isArray(patch)) return patch;
  const result = { ...target };
  for (const [key, value] of Object.entries(patch))
    if (value === null) delete result[key];
    else result[key] = merged(result[key], value);
  return result;
}

function list(sim, { url, place }, { kind }) {
  const [field, value] = url.searchParams.get('fieldSelector')?.split('=') ?? [];
  const [, label, one, several] =
    /^([^= ]+)(?:=(.*)| in \((.*)\))?$/.exec(url.searchParams.get('labelSelector') ?? '') ?? [];
  const isSelected = (found) => found !== undefined && ((one ?? several)?.split(',').includes(found) ?? true);
  const [version = sim.version, after = ''] = JSON.parse(url.searchParams.get('continue') ?? '[]');
  if (version < sim.compacted) refuse(410, 'The provided continue parameter is too old');
  const fits = (each) =>
    (place.namespace ?? each.metadata.namespace) === each.metadata.namespace &&
    field?.split('.').reduce((part, key) => part?.[key], each) === value &&
    (!label || isSelected(each.metadata.labels?.[label])) &&
    keyOf(each) > after;
  const all = sim.world
    .all(kind)
    .filter(fits)
    .toSorted((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
  const items = url.searchParams.has('limit') ? all.slice(0, sim.pageSize) : all;
  const next = items.length < all.length ? JSON.stringify([version, keyOf(items.at(-1))]) : '';
  return {
    text: JSON.stringify({ metadata: { resourceVersion: String(sim.version), continue: next }, items }),
  };
}

function watch(sim, { url: { searchParams }, place, response }, { kind }) {
  const key = keyOf({
    kind,
    metadata: {
      namespace: place.namespace,
      name: searchParams.get('fieldSelector').replace('metadata.name=', ''),
    },
  });
  const since = Number(searchParams.get('resourceVersion'));
  if (since < sim.compacted)
    return { json: { type: 'ERROR', object: { kind: 'Status', code: 410, reason: 'Expired' } } };
  const tell = (event) =>
    event.key === key && event.version > since && !response.writableEnded && response.write(event.line);
  response.writeHead(200).flushHeaders();
  sim.events.forEach(tell);
  sim.watchers.add(tell);
  const timer = setTimeout(() => response.end(), 1000 * Number(searchParams.get('timeoutSeconds')));
  response.once('close', () => void [clearTimeout(timer), sim.watchers.delete(tell)]);
  return { isOpen: true };
}

function create(sim, { place: { namespace }, body }, { kind }) {
  const { world } = sim;
  const object = { ...body, metadata: { ...body.metadata, namespace } };
  requireValid(kind, body);
  if (!/^[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?$/.test(body.metadata.name))
    refuse(422, 'metadata.name is no DNS subdomain');
  if (kind === 'UploadTokenRequest') {
    const token = randomUUID();
    sim.uploadTokens.set(token, `PersistentVolumeClaim ${namespace}/${body.spec.pvcName}`);
    return { status: 201, json: { ...object, status: { token } } };
  }
  if (kind === 'Job') admitJob(object);
  if (kind === 'VirtualMachineExport') admitExport(world);
  if (kind === 'VirtualMachineInstanceMigration') admitMigration(world, object);
  if (/^VirtualMachine(Instance)?$/.test(kind))
    admitInstance(body.spec.template?.spec ?? body.spec, body.spec.instancetype);
  if (world.objects.some((each) => keyOf(each) === keyOf(object)))
    refuse(409, `${body.metadata.name} already exists`);
  sim.created.push(structuredClone(object));
  world.objects.push(object);
  sim.commit();
  return { status: 201, text: JSON.stringify(object) };
}

function patch(_sim, { body, place }, { kind }, object) {
  if (body.metadata.resourceVersion !== object.metadata.resourceVersion)
    refuse(409, 'the object has been modified');
  const { status, ...rest } = merged(object, body);
  requireValid(kind, place.subresource ? { ...rest, status } : rest);
  return { json: Object.assign(object, place.subresource ? { status } : rest) };
}

function remove({ world }, { body }, _kind, object) {
  requireValid('DeleteOptions', body);
  if (body.preconditions.uid !== object.metadata.uid) refuse(409, 'Precondition failed: UID');
  if (body.propagationPolicy === 'Foreground')
    object.metadata.finalizers = [...new Set([...(object.metadata.finalizers ?? []), 'foregroundDeletion'])];
  world.remove(object);
  return { json: { kind: 'Status' } };
}

export function answerApi(sim, call) {
  const { place, headers, body } = call;
  const { group, plural, name, namespace, verb } = place;
  if (headers.authorization !== `Bearer ${sim.token}`) refuse(401, 'Unauthorized');
  if (group === 'authorization.k8s.io') return { status: 201, json: { status: review(sim, body) } };
  if (plural && !isAllowed(sim, place))
    refuse(403, `${place.resource} is forbidden: User "drover" cannot ${verb} it`);
  if (sim.lacking.includes(group)) refuse(404, '404 page not found');
  if (group === 'subresources.kubevirt.io') return { status: 202, json: sim.act(sim.world, place, body) };
  const kind =
    kindTable.find((each) => each.group === group && (plural ?? each.plural) === each.plural) ??
    refuse(404, '404 page not found');
  const version = group === 'export.kubevirt.io' ? sim.exportVersion : kind.versions[0];
  if (!plural) return { json: { versions: [{ version }] } };
  if (place.version !== version) refuse(404, '404 page not found');
  const object =
    name &&
    (sim.world.get(kind.kind, name, { metadata: { namespace } }) ??
      refuse(404, `${plural} "${name}" not found`));
  if (place.resource === 'pods/log')
    return { text: sim.logs.get(name) ?? refuse(400, 'container is waiting to start') };
  return { get: () => ({ text: JSON.stringify(object) }), list, watch, create, patch, delete: remove }[verb](
    sim,
    call,
    kind,
    object,
  );
}
