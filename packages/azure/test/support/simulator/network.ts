import { refuse, requireVersion, same } from './replies.js';

const numberOf = (address) => address.split('.').reduce((sum, part) => sum * 256 + Number(part), 0);
const textOf = (number) => [24, 16, 8, 0].map((shift) => (number >>> shift) & 255).join('.');
const configurationsOf = (nic) => nic.properties.ipConfigurations.map(({ properties }) => properties);
const rulesOf = (sim, nic) =>
  sim
    .find(nic.properties.networkSecurityGroup?.id)
    ?.properties.securityRules.map(({ properties }) => properties) ?? [];

/** The rule that decides on traffic from anywhere. */
const ruleFor = (sim, nic, direction, port) =>
  rulesOf(sim, nic)
    .filter((rule) => rule.direction === direction && ['*', port].includes(rule.destinationPortRange))
    .sort((a, b) => a.priority - b.priority)[0];

export const isCutOff = (sim, nic) =>
  ['Inbound', 'Outbound'].every((way) => ruleFor(sim, nic, way, '*')?.access === 'Deny') &&
  rulesOf(sim, nic).every(({ access }) => access === 'Deny');

export const answersAt = (sim, nic, host, port) =>
  ruleFor(sim, nic, 'Inbound', port)?.access === 'Allow' &&
  configurationsOf(nic).some((each) =>
    [each.privateIPAddress, sim.find(each.publicIPAddress?.id)?.properties.ipAddress].includes(host),
  );

const isTaken = (sim, network, address, own?) =>
  sim
    .all('networkInterfaces')
    .some(
      (nic) =>
        nic !== own &&
        nic._network === network &&
        configurationsOf(nic).some((each) => each.privateIPAddress === address),
    );

export function addNic(sim, id, body) {
  const known = sim.find(id);
  const { networkSecurityGroup } = body.properties;
  const need = (wanted) =>
    sim.find(wanted) ?? refuse(400, 'InvalidResourceReference', `${wanted} was not found.`);
  if (networkSecurityGroup) need(networkSecurityGroup.id);
  let _network: { location: string; properties };
  for (const each of configurationsOf(body)) {
    _network = need(each.subnet.id.replace(/\/subnets\/.*/, ''));
    const subnet = _network.properties.subnets.find((one) => same(one.id, each.subnet.id)) ?? need('');
    if (_network.location !== body.location) need('');
    if (each.publicIPAddress) need(each.publicIPAddress.id);
    const [base, bits] = subnet.properties.addressPrefix.split('/');
    const [first, last] = [numberOf(base) + 4, numberOf(base) + 2 ** (32 - bits) - 2];
    let wanted = each.privateIPAllocationMethod === 'Static' ? numberOf(each.privateIPAddress) : first;
    while (each.privateIPAllocationMethod !== 'Static' && isTaken(sim, _network, textOf(wanted), known))
      wanted++;
    if (!(wanted >= first && wanted <= last)) refuse(400, 'PrivateIPAddressNotInSubnet');
    each.privateIPAddress = textOf(wanted);
    if (isTaken(sim, _network, each.privateIPAddress, known)) refuse(400, 'PrivateIPAddressInUse');
  }
  return known ? Object.assign(known, { properties: body.properties }) : sim.add(id, { ...body, _network });
}

export function addNetwork(sim, id, body) {
  for (const subnet of body.properties.subnets) subnet.id = `${id}/subnets/${subnet.name}`;
  return sim.find(id) ?? sim.add(id, body);
}

const makers = {
  networkInterfaces: addNic,
  virtualNetworks: addNetwork,
  networkSecurityGroups(sim, id, body) {
    const keys = body.properties.securityRules.map(
      ({ properties }) => `${properties.direction} ${properties.priority}`,
    );
    if (new Set(keys).size < keys.length) refuse(400, 'SecurityRuleConflict');
    return sim.find(id) ?? sim.add(id, body);
  },
  publicIPAddresses(sim, id, body, request) {
    requireVersion(request, body.sku, 'sku', '2017-08-01');
    if ((body.sku?.name === 'Standard') === Boolean(sim.settings.isStack))
      refuse(400, 'PublicIPSkuNotSupported');
    body.properties.ipAddress = `203.0.113.${sim.created.length % 250}`;
    return sim.find(id) ?? sim.add(id, body);
  },
};

function remove(sim, { id }) {
  if (!sim.find(id)) return sim.reply(204);
  const thing = sim.idle(id);
  const isUsed = sim
    .all('networkInterfaces')
    .some(({ properties }) => JSON.stringify(properties).toLowerCase().includes(id.toLowerCase()));
  if (thing._vm || isUsed) refuse(400, 'InUse', `${thing.name} is in use and cannot be deleted.`);
  return sim.operation(thing, () => sim.remove(thing), { status: 202 });
}

const provider = '/providers/Microsoft.Network';
const routesOf = ([type, make]) => {
  const path = `/resourceGroups/{}${provider}/${type}/{}`;
  const put = (sim, request) => {
    if (sim.find(request.id)) sim.idle(request.id);
    const thing = make(sim, request.id, request.body, request);
    return sim.operation(thing, () => {}, { status: 201, body: thing });
  };
  return Object.entries({
    [`PUT ${path}`]: put,
    [`GET ${path}`]: (sim, { id }) => sim.need(id),
    [`DELETE ${path}`]: remove,
  });
};

export const networkRoutes = {
  ...Object.fromEntries(Object.entries(makers).flatMap(routesOf)),
  [`GET ${provider}/virtualNetworks`]: (sim, request) => sim.page(sim.all('virtualNetworks'), request),
  [`GET /resourceGroups/{}${provider}/virtualNetworks/{}/checkIPAddressAvailability`]: (
    sim,
    { id, url },
  ) => ({
    available: !isTaken(sim, sim.need(id), url.searchParams.get('ipAddress')),
  }),
};
