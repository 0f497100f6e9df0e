# Generated from crds/src. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: communities.wicket.auth
spec:
  group: wicket.auth
  names:
    categories:
    - wicket
    kind: Community
    plural: communities
    singular: community
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.displayName
      name: Display name
      type: string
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
        description: A tenant, in which Members have roles of their own. Its name is the slug.
        properties:
          spec:
            description: The Community's id and the name that people see.
            properties:
              displayName:
                description: The name that pages show.
                maxLength: 200
                nullable: true
                type: string
              id:
                description: Sent as `X-Community-Id`. Filled in if absent, and kept if an update leaves it out. State it in Git so that it survives a rebuild.
                maxLength: 128
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must be made of letters, digits and -_.:@|
                  rule: self.matches('^[-A-Za-z0-9_.:@|]+$')
              ownersManage:
                description: 'Lets its owners invite to it and manage its members, without being admins of the installation. Absent: false.'
                nullable: true
                type: boolean
            type: object
          status:
            description: Whether the Community is in effect.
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
            type: object
        required:
        - spec
        title: Community
        type: object
        x-kubernetes-validations:
        - fieldPath: .spec.id
          message: id cannot be changed or removed
          rule: 'has(oldSelf.spec.id) ? (has(self.spec.id) ? self.spec.id == oldSelf.spec.id : has(oldSelf.status) && has(oldSelf.status.id) && oldSelf.status.id == oldSelf.spec.id) : !has(self.spec.id) || !has(oldSelf.status) || !has(oldSelf.status.id) || self.spec.id == oldSelf.status.id'
    served: true
    storage: true
    subresources:
      status: {}
