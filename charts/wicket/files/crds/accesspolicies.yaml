# Generated from crds/src. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: accesspolicies.wicket.auth
spec:
  group: wicket.auth
  names:
    categories:
    - wicket
    kind: AccessPolicy
    plural: accesspolicies
    singular: accesspolicy
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.group
      name: Group
      type: string
    - jsonPath: .spec.maxDuration
      name: Longest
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
        description: A group that Members can ask to be in for a while, by an AccessRequest.
        properties:
          spec:
            description: The group that can be asked for, by whom, and who decides.
            properties:
              approvers:
                description: 'Who may decide at the portal, in the same terms. Absent: only holders of the verb `approve` on this policy.'
                nullable: true
                properties:
                  groups:
                    description: 'Any of these groups. A provider''s start with its name: `github:acme:sre`. An empty list matches nobody.'
                    items:
                      maxLength: 512
                      minLength: 1
                      type: string
                    maxItems: 128
                    nullable: true
                    type: array
                  members:
                    description: Any of these Members. An empty list matches nobody.
                    items:
                      maxLength: 253
                      minLength: 1
                      type: string
                    maxItems: 256
                    nullable: true
                    type: array
                  roles:
                    description: Any of these roles in the installation. An empty list matches nobody.
                    items:
                      enum:
                      - owner
                      - admin
                      - member
                      type: string
                    maxItems: 3
                    nullable: true
                    type: array
                type: object
                x-kubernetes-validations:
                - message: needs groups, members or roles
                  rule: has(self.groups) || has(self.members) || has(self.roles)
              eligible:
                description: 'Who may ask: whoever is in each list that is given. A group that a request gave does not count.'
                properties:
                  groups:
                    description: 'Any of these groups. A provider''s start with its name: `github:acme:sre`. An empty list matches nobody.'
                    items:
                      maxLength: 512
                      minLength: 1
                      type: string
                    maxItems: 128
                    nullable: true
                    type: array
                  members:
                    description: Any of these Members. An empty list matches nobody.
                    items:
                      maxLength: 253
                      minLength: 1
                      type: string
                    maxItems: 256
                    nullable: true
                    type: array
                  roles:
                    description: Any of these roles in the installation. An empty list matches nobody.
                    items:
                      enum:
                      - owner
                      - admin
                      - member
                      type: string
                    maxItems: 3
                    nullable: true
                    type: array
                type: object
                x-kubernetes-validations:
                - message: needs groups, members or roles
                  rule: has(self.groups) || has(self.members) || has(self.roles)
              group:
                description: What an approved request adds to its Member, without editing the Member.
                maxLength: 128
                type: string
                x-kubernetes-validations:
                - message: must not be empty or contain a colon, which marks a provider's groups
                  rule: self.matches('^[^:]+$')
              maxDuration:
                description: The longest that a request may ask for.
                maxLength: 40
                type: string
                x-kubernetes-validations:
                - message: must be a duration like 90s, 15m, 12h or 30d
                  rule: self.matches('^([0-9]{1,9}[smhd]){1,4}$')
                - message: must be longer than zero
                  rule: self.matches('[1-9]')
            required:
            - eligible
            - group
            - maxDuration
            type: object
          status:
            description: Whether the policy is in effect.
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
              observedGeneration:
                description: The generation that this status describes.
                format: int64
                nullable: true
                type: integer
            type: object
        required:
        - spec
        title: AccessPolicy
        type: object
    served: true
    storage: true
    subresources:
      status: {}
