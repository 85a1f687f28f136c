import { readFileSync } from 'node:fs';
import { SaxesParser } from 'saxes';

/** Unlike the provider's own reader, this keeps letter case and prefixes. */
export function parse(text) {
  const open = [{ children: [] }];
  const parser = new SaxesParser();
  parser.on('opentag', ({ name, attributes }) => {
    const node = { name, attributes, children: [], text: '' };
    open.at(-1).children.push(node);
    open.push(node);
  });
  parser.on('text', (piece) => Object.assign(open.at(-1), { text: open.at(-1).text + piece }));
  parser.on('closetag', () => open.pop());
  parser.write(text).close();
  return open[0].children[0];
}

export const bodyOf = (text) => parse(text).children.find(({ name }) => name.endsWith('Body')).children[0];
const child = (node, name) => node.children.find((each) => each.name === name);
const simple = { boolean: /^(true|false)$/, int: /^-?\d+$/, long: /^-?\d+$/, dateTime: /^\d{4}-/ };

/** Holds messages to vSphere's type library. Each check gives a line for each problem. */
export function vmodl(path) {
  const types = JSON.parse(readFileSync(path, 'utf8'));
  const lineage = (type) => (types[type] ? [...lineage(types[type].wsdl_base), type] : []);
  const fieldsOf = (type) => lineage(type).flatMap((each) => types[each].props ?? []);
  const methodOf = (type, name) =>
    lineage(type)
      .map((each) => types[each].methods?.[name])
      .find(Boolean);

  function checkFields(nodes, fields, where) {
    const places = nodes.map(({ name }) => fields.findIndex((field) => field.name === name));
    return [
      ...nodes.flatMap((node, index) => {
        const [field, at] = [fields[places[index]], `${where}.${node.name}`];
        if (!field) return `${at} is unknown`;
        if (places[index] < places[index - 1]) return `${at} is out of order`;
        if (places[index] === places[index - 1] && !field['is-array']) return `${at} is repeated`;
        return checkValue(node, field.wsdl_type, at);
      }),
      ...fields
        .filter((field, index) => !field['is-optional'] && !places.includes(index))
        .map(({ name }) => `${where}.${name} is missing`),
    ];
  }

  function checkValue(node, declared, where) {
    const stated = node.attributes['xsi:type'];
    if (stated?.startsWith('ArrayOf'))
      return node.children.flatMap((each) => checkValue(each, stated.slice(7), where));
    if (stated === 'ManagedObjectReference' || types[declared]?.kind === 'managed') {
      const isFit =
        lineage(node.attributes.type).includes(declared) || /^(xsd:anyType|ManagedObject)/.test(declared);
      return isFit ? [] : [`${where} refers to a ${node.attributes.type}, not a ${declared}`];
    }
    const type = stated ?? declared;
    if (type === 'xsd:anyType') return [`${where} lacks its type`];
    if (types[declared]?.kind === 'data' && !lineage(type).includes(declared))
      return [`${where} is a ${type}, not a ${declared}`];
    if (types[type]?.kind === 'data') return checkFields(node.children, fieldsOf(type), where);
    const isValid =
      types[type]?.values?.includes(node.text) ?? simple[type.slice(4)]?.test(node.text) ?? true;
    return isValid && node.children.length === 0 ? [] : [`${where} is no ${type}`];
  }

  function propertyOf(type, path) {
    return path
      .split('.')
      .reduce((field, name) => field && fieldsOf(field.wsdl_type).find((each) => each.name === name), {
        wsdl_type: type,
      });
  }

  function checkPaths(node) {
    const type = child(node, 'type')?.text;
    const paths = node.children.filter(({ name }) => /^path(Set)?$/.test(name));
    return [
      ...paths.flatMap(({ text }) => (propertyOf(type, text) ? [] : `${type} has no ${text}`)),
      ...node.children.flatMap(checkPaths),
    ];
  }

  function checkProperties(result) {
    return result.children.flatMap((object) =>
      object.children.flatMap((each) => {
        if (each.name !== 'propSet') return [];
        const [type, path] = [child(object, 'obj').attributes.type, child(each, 'name').text];
        return checkValue(child(each, 'val'), propertyOf(type, path).wsdl_type, `${type}.${path}`);
      }),
    );
  }

  return function checkExchange(requestText, replyText) {
    const [request, reply] = [bodyOf(requestText), bodyOf(replyText)];
    const [target, ...parameters] = request.children;
    const method = methodOf(target.attributes.type, request.name);
    if (!method) return [`${target.attributes.type} has no method ${request.name}`];
    const asked = [...checkFields(parameters, method.params, request.name), ...checkPaths(request)];
    if (reply.name.endsWith(':Fault'))
      return [...asked, ...checkValue(child(reply, 'detail').children[0], 'MethodFault', 'the fault')];
    const { result } = method;
    const returned = {
      name: 'returnval',
      ...result,
      wsdl_type: result['is-task'] ? 'Task' : result.wsdl_type,
    };
    const answered = checkFields(reply.children, returned.wsdl_type ? [returned] : [], reply.name);
    return [
      ...asked,
      ...answered,
      ...(returned.wsdl_type === 'RetrieveResult' ? reply.children.flatMap(checkProperties) : []),
    ];
  };
}
