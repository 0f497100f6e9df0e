# Generated from crds/src. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: invites.wicket.auth
spec:
  group: wicket.auth
  names:
    categories:
    - wicket
    kind: Invite
    plural: invites
    singular: invite
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.community
      name: Community
      type: string
    - jsonPath: .spec.role
      name: Role
      type: string
    - jsonPath: .status.uses
      name: Uses
      type: integer
    - jsonPath: .status.secretName
      name: Secret
      type: string
    - jsonPath: .status.expiresAt
      name: Expires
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
        description: A link that makes whoever follows it a Member of a Community. The link goes to a Secret.
        properties:
          spec:
            description: The Community and role that the link gives, and how long it works.
            properties:
              community:
                description: The Community to join.
                maxLength: 253
                type: string
                x-kubernetes-validations:
                - message: 'must be a name: lower-case letters, digits, - and .'
                  rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
              maxUses:
                description: 'How many people may use it. Absent: any number.'
                format: int64
                maximum: 1000000.0
                minimum: 1.0
                nullable: true
                type: integer
              role:
                default: member
                description: The role in that Community.
                enum:
                - owner
                - admin
                - member
                type: string
              secretName:
                description: 'The Secret that gets the link, under the key `link`. Absent: this resource''s name and `-invite`.'
                maxLength: 253
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: 'must be a name: lower-case letters, digits, - and .'
                  rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
              ttl:
                description: 'How long it works, from its creation. Absent: until it is deleted.'
                maxLength: 40
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must be a duration like 90s, 15m, 12h or 30d
                  rule: self.matches('^([0-9]{1,9}[smhd]){1,4}$')
                - message: must be longer than zero
                  rule: self.matches('[1-9]')
            required:
            - community
            type: object
          status:
            description: Whether the link still works, and how often it has been used.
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
              expiresAt:
                description: When the link stops working.
                format: date-time
                nullable: true
                type: string
              observedGeneration:
                description: The generation that this status describes.
                format: int64
                nullable: true
                type: integer
              phase:
                description: Whether the link works.
                enum:
                - Open
                - Expired
                - UsedUp
                - Revoked
                type: string
              secretName:
                description: The Secret that holds the link.
                nullable: true
                type: string
              uses:
                description: How many people have joined by it.
                format: int64
                nullable: true
                type: integer
            type: object
        required:
        - spec
        title: Invite
        type: object
    served: true
    storage: true
    subresources:
      status: {}
