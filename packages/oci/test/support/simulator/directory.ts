import { domains, ocid, tenancy } from './estate.js';
import { must } from './wire.js';

const root = {
  ...{ id: tenancy, compartmentId: tenancy, name: 'acme', description: 'acme' },
  ...{ lifecycleState: 'ACTIVE', timeCreated: '2020-01-01T00:00:00Z' },
};

/** Identity, networking and work requests. */
export const directoryRoutes = {
  'listCompartments GET /compartments': (sim, { query }) =>
    sim
      .all('compartment')
      .filter(
        ({ compartmentId }) =>
          query.compartmentIdInSubtree === 'true' || compartmentId === query.compartmentId,
      ),
  'getCompartment GET /compartments/*': (sim, { ids }) =>
    ids[0] === tenancy ? root : sim.get(ids[0], 'compartment'),
  'listAvailabilityDomains GET /availabilityDomains': (sim) =>
    (sim.domains ?? domains).map((name, index) => ({
      name,
      id: ocid('availabilitydomain', `ad${index + 1}`),
      compartmentId: tenancy,
    })),
  'listWorkRequestErrors GET /workRequests/*/errors': (sim, { ids }) =>
    sim.get(ids[0], 'image', 'instance')._errors,
  'listSubnets GET /subnets': (sim, { query }) => sim.list('subnet', query),
  'getSubnet GET /subnets/*': (sim, { ids }) => sim.get(ids[0], 'subnet'),
  'getVnic GET /vnics/*': (sim, { ids }) => sim.get(ids[0], 'vnic'),
  'listNetworkSecurityGroups GET /networkSecurityGroups': (sim, { query }) =>
    sim.list('networksecuritygroup', query),
  'getNetworkSecurityGroup GET /networkSecurityGroups/*': (sim, { ids }) =>
    sim.get(ids[0], 'networksecuritygroup'),
  'createNetworkSecurityGroup POST /networkSecurityGroups': (sim, { body }) =>
    sim.move(sim.add('networksecuritygroup', { ...body, _rules: [] }), 'PROVISIONING', 'AVAILABLE'),
  'addNetworkSecurityGroupSecurityRules POST /networkSecurityGroups/*/actions/addSecurityRules'(
    sim,
    { ids, body },
  ) {
    const group = sim.get(ids[0], 'networksecuritygroup');
    must(group.lifecycleState === 'AVAILABLE', 'The group is not available', 409);
    group._rules.push(...body.securityRules);
    return body;
  },
  'deleteNetworkSecurityGroup DELETE /networkSecurityGroups/*'(sim, { ids: [id] }) {
    const group = sim.get(id, 'networksecuritygroup');
    must(
      !sim.living('vnic').some(({ nsgIds }) => nsgIds.includes(id)),
      'The group still has VNICs',
      412,
      'PreconditionFailed',
    );
    sim.move(group, 'TERMINATING', 'TERMINATED', () => sim.things.delete(id));
  },
};
