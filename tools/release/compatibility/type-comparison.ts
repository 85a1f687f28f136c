// The compiler's own assignability is not enough. It lets a method's parameter narrow and an optional member vanish,
// and it refuses a new event and any class with a private member. So this walks both types, and asks it at the leaves.
import ts from 'typescript';
import {
  has,
  hasModifier,
  isClassInstance,
  isFormula,
  isOptional,
  isPlain,
  isReference,
  isUnresolved,
  membersOf,
  nameOf,
  parametersOf,
  positionOf,
  propertiesOf,
  tagsOf,
  tupleFormOf,
} from './type-parts.js';

/** `given`: users make such a value, and Drover must take it. `received`: Drover makes it, and users read it. */
export type Flow = 'given' | 'received';

interface Place {
  path: string;
  flow: Flow;
}

const opposite = (flow: Flow): Flow => (flow === 'given' ? 'received' : 'given');
const inside = ({ path, flow }: Place, step: string): Place => ({ path: `${path}${step}`, flow });
const anything = ts.TypeFlags.Any | ts.TypeFlags.Unknown;
const nothing = ts.TypeFlags.Undefined | ts.TypeFlags.Null;

/** Finds where code that compiled against a released type fails against today's. */
export class TypeComparison {
  readonly breaks: Set<string> = new Set();
  private settled = new Set<ts.Type>();
  private readonly metProperties = new Set<ts.Declaration | undefined>();

  /** @param isOurs Tells Drover's declarations from those of Node, zod and the like. */
  constructor(
    private readonly checker: ts.TypeChecker,
    private readonly isOurs: (file: ts.SourceFile) => boolean,
    private readonly seen: Record<Flow, Map<ts.Type, ts.Type[]>> = { given: new Map(), received: new Map() },
  ) {}

  /** Whether a comparison has come across this released type, also as the base of another or with type arguments. */
  hasMet(released: ts.Type): boolean {
    if (this.seen.given.has(released) || this.seen.received.has(released)) return true;
    if (released.isUnion()) return released.types.some((member) => !isPlain(member) && this.hasMet(member));
    const own = released.getSymbol()?.declarations ?? [];
    return [...propertiesOf(released, this.checker).values()].some(
      ({ valueDeclaration }) =>
        own.some((each) => each === valueDeclaration?.parent) && this.metProperties.has(valueDeclaration),
    );
  }

  /** From now on, the types that have been met are held to no other flow. */
  settle(): void {
    this.settled = new Set([...this.seen.given.keys(), ...this.seen.received.keys()]);
  }

  compare(released: ts.Type, current: ts.Type, { path, flow: wanted }: Place): void {
    // Users get an instance from its class, so they never have to supply its members.
    const flow = isClassInstance(released) && !this.isForeign(released) ? 'received' : wanted;
    if ([released, current].some(isUnresolved)) this.breaks.add(`${path} has a type that cannot be found.`);
    if (released === current) return;
    const counterparts = this.seen[flow].get(released) ?? [];
    if (counterparts.includes(current)) return;
    if (this.settled.has(released) && this.seen[opposite(flow)].get(released)?.includes(current)) return;
    this.seen[flow].set(released, [...counterparts, current]);

    const isNamed = !this.isForeign(released) && !released.isTypeParameter();
    const at = { path: (isNamed && nameOf(released)) || path, flow };
    if (has(flow === 'given' ? current : released, anything)) return;
    if ([released, current].some((type) => type.isUnion() || isPlain(type)))
      this.compareUnions(released, current, at);
    else if ([released, current].some((type) => isFormula(type, this.checker)))
      this.compareFormulas(released, current, at);
    else if (this.hasFormula(released)) this.compareIntersections(released, current, at);
    else if ([released, current].some((type) => this.isForeign(type) || this.checker.isTupleType(type)))
      this.compareForeign(released, current, at);
    else this.compareObjects(released, current, at);
  }

  compareTypeParameters(released: readonly ts.Type[], current: readonly ts.Type[], path: string): void {
    const unknown = this.checker.getUnknownType();
    for (const [index, parameter] of current.entries()) {
      const before = released[index];
      const at: Place = { path: `${path}<${this.show(parameter)}>`, flow: 'given' };
      if (before) this.compare(before.getConstraint() ?? unknown, parameter.getConstraint() ?? unknown, at);
      if (!parameter.getDefault() && (!before || before.getDefault()))
        this.report(at, 'is a type parameter that is now required');
    }
    if (current.length < released.length) this.breaks.add(`${path} has lost a type parameter.`);
  }

  /** Tries a comparison, and reports nothing. */
  private passes(attempt: (trial: TypeComparison) => void): boolean {
    const seen = { given: new Map(this.seen.given), received: new Map(this.seen.received) };
    const trial = new TypeComparison(this.checker, this.isOurs, seen);
    attempt(trial);
    return trial.breaks.size === 0;
  }

  private report({ path }: Place, what: string): void {
    this.breaks.add(`${path} ${what}.`);
  }

  private reportChange(released: ts.Type, current: ts.Type, at: Place): void {
    this.report(at, `was ${this.show(released)}, and is now ${this.show(current)}`);
  }

  private show(type: ts.Type, flags: ts.TypeFormatFlags = ts.TypeFormatFlags.None): string {
    return this.checker.typeToString(type, undefined, flags);
  }

  private isForeign(type: ts.Type): boolean {
    const symbol = type.getSymbol();
    const isDeclared = symbol && symbol.flags & (ts.SymbolFlags.Class | ts.SymbolFlags.Interface);
    return Boolean(isDeclared && !symbol.declarations?.some((each) => this.isOurs(each.getSourceFile())));
  }

  private hasFormula(type: ts.Type): boolean {
    return type.isIntersection() && type.types.some((part) => isFormula(part, this.checker));
  }

  /** Whether two objects have different tags, as two kinds of event do. */
  private areOtherKinds(one: ts.Type, other: ts.Type): boolean {
    const tags = tagsOf(other, this.checker);
    return [...tagsOf(one, this.checker)].some(([name, values]) =>
      tags.get(name)?.every((value) => !values.includes(value)),
    );
  }

  /** The member of a union that can stand for `type`, or else the one that is most like it. */
  private counterpartOf(type: ts.Type, members: readonly ts.Type[], at: Place): ts.Type | undefined {
    const names = [...propertiesOf(type, this.checker).keys()];
    const likeness = (other: ts.Type): number => {
      const others = propertiesOf(other, this.checker);
      const shared = names.filter((name) => others.has(name)).length;
      const isAlike = type.getCallSignatures().length === other.getCallSignatures().length;
      const isSame = this.show(type) === this.show(other);
      return Number(isSame) * 4 + Number(isAlike) * 2 + shared / (names.length + others.size + 1);
    };
    const candidates = members.filter((each) => !isPlain(each) && !this.areOtherKinds(type, each));
    if (candidates.length < 2) return candidates[0];
    candidates.sort((a, b) => likeness(b) - likeness(a));
    return candidates.find((each) => this.passes((trial) => trial.compare(type, each, at))) ?? candidates[0];
  }

  private compareUnions(released: ts.Type, current: ts.Type, at: Place): void {
    const before = membersOf(released);
    const now = membersOf(current);
    const matched = new Set<ts.Type>();
    for (const member of before) {
      const counterpart = isPlain(member) ? undefined : this.counterpartOf(member, now, at);
      const mayGo = at.flow === 'received' && has(member, nothing);
      if (counterpart) {
        matched.add(counterpart);
        this.compare(member, counterpart, at);
      } else if (!mayGo && !this.checker.isTypeAssignableTo(member, current))
        this.report(at, `can no longer be ${this.show(member)}`);
    }
    if (at.flow === 'given') return;
    for (const member of now.filter((each) => !matched.has(each))) {
      if (!this.isNewKind(member, before) && !this.checker.isTypeAssignableTo(member, released))
        this.report(at, `may now be ${this.show(member)}`);
    }
  }

  /** A list of words may gain a word, and a list of tagged objects a tag: new error codes and new events. */
  private isNewKind(member: ts.Type, before: readonly ts.Type[]): boolean {
    if (member.isStringLiteral()) return before.filter((each) => each.isStringLiteral()).length > 1;
    const objects = before.filter((each) => !isPlain(each));
    return (
      !isPlain(member) && objects.length > 1 && objects.every((each) => this.areOtherKinds(each, member))
    );
  }

  /** Nothing can be assigned to an unresolved formula, so it has to stay as it is. */
  private compareFormulas(released: ts.Type, current: ts.Type, at: Place): void {
    const whole = ts.TypeFormatFlags.InTypeAlias | ts.TypeFormatFlags.NoTruncation;
    const isSame =
      released.isTypeParameter() && current.isTypeParameter()
        ? positionOf(released) === positionOf(current)
        : this.show(released, whole) === this.show(current, whole);
    if (!isSame)
      this.report(at, `was ${this.show(released, whole)}, and is now ${this.show(current, whole)}`);
  }

  private compareIntersections(released: ts.Type, current: ts.Type, at: Place): void {
    const before = released.isIntersection() ? released.types : [released];
    const now = current.isIntersection() ? current.types : [current];
    if (before.length === now.length) this.compareEach(before, now, at, () => '');
    else this.reportChange(released, current, at);
  }

  private compareEach(
    before: readonly ts.Type[],
    now: readonly ts.Type[],
    at: Place,
    stepOf: (index: number) => string,
  ): void {
    for (const [index, type] of before.entries()) {
      const counterpart = now[index];
      if (counterpart) this.compare(type, counterpart, inside(at, stepOf(index)));
    }
  }

  /** Of `Promise<T>`, `T[]` and the like, only the arguments are ours. */
  private compareForeign(released: ts.Type, current: ts.Type, at: Place): void {
    const { checker } = this;
    const [from, to] = at.flow === 'given' ? [released, current] : [current, released];
    if (isReference(released) && isReference(current)) {
      const argumentsOf = (type: ts.TypeReference): ts.Type[] =>
        checker.getTypeArguments(type).slice(0, type.target.typeParameters?.length ?? 0);
      const before = argumentsOf(released);
      const now = argumentsOf(current);
      const areTuples = checker.isTupleType(released) && checker.isTupleType(current);
      const isWidened =
        checker.isArrayType(from) && /^(ReadonlyArray|Iterable)$/.test(to.getSymbol()?.name ?? '');
      const hasGrown = areTuples && at.flow === 'received' && now.length > before.length;
      const isSameTuple = areTuples && tupleFormOf(released) === tupleFormOf(current);
      if (released.target === current.target || isSameTuple || isWidened || hasGrown) {
        const shared = isWidened ? before.slice(0, 1) : before;
        this.compareEach(shared, now, at, (index) => (areTuples ? `[${index}]` : ''));
        return;
      }
    }
    if (!checker.isTypeAssignableTo(from, to)) this.reportChange(released, current, at);
  }

  private compareObjects(released: ts.Type, current: ts.Type, at: Place): void {
    this.compareProperties(released, current, at);
    for (const { keyType, type } of this.checker.getIndexInfosOfType(released)) {
      const now = this.checker.getIndexInfosOfType(current).find((each) => each.keyType === keyType);
      if (now) this.compare(type, now.type, inside(at, '[]'));
      else this.report(at, `no longer has every ${this.show(keyType)} as a key`);
    }
    for (const kind of [ts.SignatureKind.Call, ts.SignatureKind.Construct]) {
      const signaturesOf = (type: ts.Type): ts.Signature[] =>
        this.checker
          .getSignaturesOfType(type, kind)
          .filter(({ declaration }) => !hasModifier(declaration, ts.ModifierFlags.Private));
      const before = signaturesOf(released);
      const now = signaturesOf(current);
      for (const signature of before) this.compareOverloads(signature, now, at);
      if (at.flow === 'given' && before.length === 0 && now.length > 0)
        this.report(at, 'must now be a function');
    }
  }

  private compareProperties(released: ts.Type, current: ts.Type, at: Place): void {
    const { checker } = this;
    const before = propertiesOf(released, checker);
    const now = propertiesOf(current, checker);
    for (const [name, property] of before) {
      this.metProperties.add(property.valueDeclaration);
      const counterpart = now.get(name);
      const place = inside(at, `.${name}`);
      if (!counterpart) {
        this.report(place, 'is gone');
        continue;
      }
      const gains = (flags: ts.ModifierFlags): boolean =>
        hasModifier(counterpart.valueDeclaration, flags) && !hasModifier(property.valueDeclaration, flags);
      if (at.flow === 'given' && isOptional(property) && !isOptional(counterpart))
        this.report(place, 'is now required');
      else if (at.flow === 'received' && !isOptional(property) && isOptional(counterpart))
        this.report(place, 'may now be absent');
      else if (gains(ts.ModifierFlags.Protected)) this.report(place, 'is now protected');
      else if (at.flow === 'received' && gains(ts.ModifierFlags.Readonly))
        this.report(place, 'is now read-only');
      else this.compare(checker.getTypeOfSymbol(property), checker.getTypeOfSymbol(counterpart), place);
    }
    if (at.flow === 'received') return;
    for (const [name, property] of now)
      if (!before.has(name) && !isOptional(property))
        this.report(inside(at, `.${name}`), 'is new and required');
  }

  private compareOverloads(released: ts.Signature, overloads: ts.Signature[], at: Place): void {
    const fits = (overload: ts.Signature): boolean =>
      this.passes((trial) => trial.compareSignatures(released, overload, at));
    const current = (overloads.length > 1 && overloads.find(fits)) || overloads[0];
    if (current) this.compareSignatures(released, current, at);
    else this.report(at, 'can no longer be called');
  }

  private compareSignatures(released: ts.Signature, current: ts.Signature, at: Place): void {
    this.compareTypeParameters(released.typeParameters ?? [], current.typeParameters ?? [], at.path);
    const before = parametersOf(released, this.checker);
    const now = parametersOf(current, this.checker);
    const placeOf = (name: string): Place => ({ path: `${at.path}(${name})`, flow: opposite(at.flow) });
    for (const [index, { name, type, isRest }] of before.entries()) {
      const counterpart = now[index];
      if (counterpart?.isRest === isRest) this.compare(type, counterpart.type, placeOf(name));
      else this.report(placeOf(name), 'is gone');
    }
    // A user's function may ignore further arguments, but a caller cannot know of them.
    for (const [index, { name, isRequired }] of now.entries()) {
      if (at.flow === 'received' && isRequired && !before[index]?.isRequired)
        this.report(placeOf(name), 'is now required');
    }
    const narrowed = this.checker.getTypePredicateOfSignature(released)?.type;
    const narrowedNow = this.checker.getTypePredicateOfSignature(current)?.type;
    if (narrowed && narrowedNow) this.compare(narrowed, narrowedNow, inside(at, '()'));
    else if (narrowed) this.report(at, 'is no longer a type guard');

    const isIgnored = has((at.flow === 'given' ? current : released).getReturnType(), ts.TypeFlags.Void);
    if (!isIgnored) this.compare(released.getReturnType(), current.getReturnType(), inside(at, '()'));
  }
}
