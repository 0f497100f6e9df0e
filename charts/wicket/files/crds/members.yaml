# Generated from crds/src. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: members.wicket.auth
spec:
  group: wicket.auth
  names:
    categories:
    - wicket
    kind: Member
    plural: members
    singular: member
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.role
      name: Role
      type: string
    - jsonPath: .spec.email
      name: Email
      type: string
    - jsonPath: .spec.suspended
      name: Suspended
      type: boolean
    - jsonPath: .spec.id
      name: Id
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A person or a machine that Wicket knows.
        properties:
          spec:
            description: Who the person or machine is, what they may do, and how they sign in.
            properties:
              communities:
                description: The Communities that the Member is in.
                items:
                  properties:
                    name:
                      description: The Community.
                      maxLength: 253
                      type: string
                      x-kubernetes-validations:
                      - message: 'must be a name: lower-case letters, digits, - and .'
                        rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                    role:
                      default: member
                      description: The role in it.
                      enum:
                      - owner
                      - admin
                      - member
                      type: string
                  required:
                  - name
                  type: object
                maxItems: 256
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              displayName:
                description: The name that pages show.
                maxLength: 200
                nullable: true
                type: string
              email:
                description: Sent as `X-User-Email`, and used with a password. Its case does not matter.
                maxLength: 254
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must be an email address
                  rule: self.matches('^ *[^@ ]+@[^@ ]+ *$')
              groups:
                description: Groups for routes to test, beside those that providers report.
                items:
                  maxLength: 128
                  type: string
                  x-kubernetes-validations:
                  - message: must not be empty or contain a colon, which marks a provider's groups
                    rule: self.matches('^[^:]+$')
                maxItems: 512
                type: array
              id:
                description: Sent as `X-User-Id`. Filled in if absent, and kept if an update leaves it out. State it in Git so that it survives a rebuild.
                maxLength: 128
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must be made of letters, digits and -_.:@|
                  rule: self.matches('^[-A-Za-z0-9_.:@|]+$')
              identities:
                description: The accounts at providers that sign in as this Member.
                items:
                  properties:
                    email:
                      description: An address that the provider has verified. Like `login`, it only finds the subject.
                      maxLength: 254
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must be an email address
                        rule: self.matches('^ *[^@ ]+@[^@ ]+ *$')
                    login:
                      description: The account's name. It finds the subject at the first sign-in, and the subject counts from then on.
                      maxLength: 255
                      minLength: 1
                      nullable: true
                      type: string
                    provider:
                      description: The OAuthProvider.
                      maxLength: 253
                      type: string
                      x-kubernetes-validations:
                      - message: 'must be a name: lower-case letters, digits, - and .'
                        rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                    subject:
                      description: The account's unchanging id at the provider.
                      maxLength: 255
                      minLength: 1
                      nullable: true
                      type: string
                  required:
                  - provider
                  type: object
                  x-kubernetes-validations:
                  - message: give exactly one of subject, login and email
                    rule: '[has(self.subject), has(self.login), has(self.email)].exists_one(given, given)'
                maxItems: 16
                type: array
              passwordSecretRef:
                description: A password to sign in with, together with `email`.
                nullable: true
                properties:
                  key:
                    description: The key within it.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: 'must be a key of a Secret: letters, digits and -_.'
                      rule: self.matches('^[-A-Za-z0-9_.]+$')
                  name:
                    description: The Secret, in this resource's namespace.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: 'must be a name: lower-case letters, digits, - and .'
                      rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                required:
                - key
                - name
                type: object
              role:
                default: member
                description: The role in the installation. Owners and admins manage Members.
                enum:
                - owner
                - admin
                - member
                type: string
              suspended:
                default: false
                description: Refuses all of the Member's credentials, until it is unset.
                type: boolean
              tokens:
                description: Tokens for Wicket to keep in Secrets, or to accept from another system. Removing an entry revokes its token.
                items:
                  properties:
                    community:
                      description: The Community that it is bound to. Optional where the Member has just one.
                      maxLength: 253
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: 'must be a name: lower-case letters, digits, - and .'
                        rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                    gates:
                      description: The Gates that it opens, as `namespace/name`. With none, any that the Member may enter.
                      items:
                        maxLength: 317
                        type: string
                        x-kubernetes-validations:
                        - message: must name a Gate as namespace/name
                          rule: self.matches('^[-a-z0-9]+/[-a-z0-9.]+$')
                      maxItems: 64
                      type: array
                    name:
                      description: The token's label.
                      maxLength: 253
                      type: string
                      x-kubernetes-validations:
                      - message: 'must be a name: lower-case letters, digits, - and .'
                        rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                    scopes:
                      description: With none, it passes only routes that ask for none. With `admin`, it works at the portal and at no Gate.
                      items:
                        maxLength: 64
                        type: string
                        x-kubernetes-validations:
                        - message: 'must be a scope: letters, digits and -_.:/'
                          rule: self.matches('^[-A-Za-z0-9_.:/]+$')
                      maxItems: 32
                      type: array
                    secretName:
                      description: The Secret that gets the token, under the key `token`. Deleting the Secret replaces the token.
                      maxLength: 253
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: 'must be a name: lower-case letters, digits, - and .'
                        rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                    sha256:
                      description: The SHA-256 of a token that another system made, in hexadecimal.
                      maxLength: 64
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must be 64 hexadecimal digits
                        rule: self.matches('^[0-9A-Fa-f]{64}$')
                    ttl:
                      description: 'How long each token lives. With a third of that left, the Secret gets a new one. Absent: until it is revoked.'
                      maxLength: 40
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must be a duration like 90s, 15m, 12h or 30d
                        rule: self.matches('^([0-9]{1,9}[smhd]){1,4}$')
                      - message: must be longer than zero
                        rule: self.matches('[1-9]')
                    webhookPath:
                      description: Makes it a webhook token, for this one path.
                      maxLength: 1024
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must start with / and have no query
                        rule: self.matches('^/[^?#]*$')
                  required:
                  - name
                  type: object
                  x-kubernetes-validations:
                  - message: give exactly one of secretName and sha256
                    rule: has(self.secretName) != has(self.sha256)
                maxItems: 32
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              workloads:
                description: The ServiceAccounts and outside workloads whose own tokens stand for this Member.
                items:
                  properties:
                    caBundleRef:
                      description: Certificates to trust for the issuer, beside the public roots.
                      nullable: true
                      properties:
                        key:
                          default: ca.crt
                          description: The key that holds the certificates, as PEM.
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: 'must be a key of a Secret: letters, digits and -_.'
                            rule: self.matches('^[-A-Za-z0-9_.]+$')
                        name:
                          description: A Secret in this resource's namespace.
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: 'must be a name: lower-case letters, digits, - and .'
                            rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                      required:
                      - name
                      type: object
                    claims:
                      additionalProperties:
                        maxLength: 512
                        minLength: 1
                        type: string
                      description: The claims that the issuer's token must have, all of them, with exactly these values.
                      maxProperties: 16
                      type: object
                    community:
                      description: The Community that it is bound to. Optional where a Gate admits just one of the Member's.
                      maxLength: 253
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: 'must be a name: lower-case letters, digits, - and .'
                        rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                    gates:
                      description: The Gates that it opens, as `namespace/name`. With none, any that the Member may enter.
                      items:
                        maxLength: 317
                        type: string
                        x-kubernetes-validations:
                        - message: must name a Gate as namespace/name
                          rule: self.matches('^[-a-z0-9]+/[-a-z0-9.]+$')
                      maxItems: 64
                      type: array
                    issuer:
                      description: An OIDC issuer, exactly as its tokens' `iss` has it.
                      maxLength: 2048
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must be an http or https URL without a query
                        rule: self.matches('^(?i)https?://[^/?#@ ]+[^?# ]*$')
                    scopes:
                      description: With none, it passes only routes that ask for none.
                      items:
                        maxLength: 64
                        type: string
                        x-kubernetes-validations:
                        - message: 'must be a scope: letters, digits and -_.:/'
                          rule: self.matches('^[-A-Za-z0-9_.:/]+$')
                      maxItems: 32
                      type: array
                    serviceAccount:
                      description: A ServiceAccount of this cluster, as `namespace/name`. Only one Member may name it.
                      maxLength: 317
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must name a ServiceAccount as namespace/name
                        rule: self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?/[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                  type: object
                  x-kubernetes-validations:
                  - message: give exactly one of serviceAccount and issuer
                    rule: has(self.serviceAccount) != has(self.issuer)
                  - message: claims and caBundleRef go with issuer, not with serviceAccount
                    rule: has(self.issuer) || !(has(self.claims) || has(self.caBundleRef))
                  - message: claims must pin at least one claim that names the workload, or every token of the issuer would match
                    rule: '!has(self.issuer) || (has(self.claims) && self.claims.exists(name, !(name in [''iss'', ''aud'', ''exp'', ''nbf'', ''iat'', ''jti''])))'
                maxItems: 32
                type: array
            type: object
          status:
            description: Whether the Member is in effect, and the state of their tokens.
            nullable: true
            properties:
              conditions:
                description: '`Ready` says whether the resource is in effect, and if not, why.'
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              id:
                description: The id in effect.
                nullable: true
                type: string
              observedGeneration:
                description: The generation that this status describes.
                format: int64
                nullable: true
                type: integer
              tokens:
                description: The entries of `spec.tokens` that are in their Secrets.
                items:
                  properties:
                    expiresAt:
                      description: When that token stops working.
                      format: date-time
                      nullable: true
                      type: string
                    name:
                      description: The entry's name.
                      type: string
                    secretName:
                      description: The Secret that holds the token.
                      type: string
                  required:
                  - name
                  - secretName
                  type: object
                type: array
            type: object
        required:
        - spec
        title: Member
        type: object
        x-kubernetes-validations:
        - fieldPath: .spec.id
          message: id cannot be changed or removed
          rule: 'has(oldSelf.spec.id) ? (has(self.spec.id) ? self.spec.id == oldSelf.spec.id : has(oldSelf.status) && has(oldSelf.status.id) && oldSelf.status.id == oldSelf.spec.id) : !has(self.spec.id) || !has(oldSelf.status) || !has(oldSelf.status.id) || self.spec.id == oldSelf.status.id'
    served: true
    storage: true
    subresources:
      status: {}
